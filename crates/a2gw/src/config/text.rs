//! Reads a text file as an editor or a spreadsheet may have saved it.

use std::io::{self, Read};
use std::{fs::File, path::Path};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

const MAX_BYTES: u64 = 16_000_000;

/// The file's text, with `\n` between its lines. The error says what is wrong, and what to do.
pub(super) fn read(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)).map_err(
        |error| match error.kind() {
            io::ErrorKind::NotFound => "there is no such file; check the path".to_owned(),
            _ => format!("cannot be read: {error}"),
        },
    )?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err("is over 16 MB; check that it is the right file".into());
    }
    check_code_page(path, &bytes)?;
    let text = decode(&bytes).filter(|text| !text.contains('\0'));
    let text = text.ok_or("is not plain text; save it as UTF-8 text or CSV")?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// A file that is not Unicode is read as Windows-1252. Fails or warns if that guess looks wrong.
fn check_code_page(path: &Path, bytes: &[u8]) -> Result<(), String> {
    let Err(invalid) = str::from_utf8(bytes) else { return Ok(()) };
    let line = |offset: usize| 1 + bytes[..offset].iter().filter(|&&byte| byte == b'\n').count();
    if bytes.contains(&0) {
        return Ok(());
    } else if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
        let line = line(invalid.valid_up_to());
        return Err(format!(
            "line {line} is not UTF-8, though other text seems to be; save the file as UTF-8"
        ));
    }
    // Western words seldom have four accented letters in a row; Cyrillic or Chinese ones do.
    if let Some(offset) = bytes.windows(4).position(|run| !run.iter().any(u8::is_ascii)) {
        tracing::warn!(
            "{}:{}: read as Windows-1252; if the text is garbled, save it as UTF-8",
            path.display(),
            line(offset)
        );
    }
    Ok(())
}

fn decode(bytes: &[u8]) -> Option<String> {
    let (encoding, mark) = match (Encoding::for_bom(bytes), bytes) {
        (Some(marked), _) => marked,
        (None, [1..=0xFF, 0, ..]) => (UTF_16LE, 0),
        (None, [0, 1..=0xFF, ..]) => (UTF_16BE, 0),
        (None, _) if str::from_utf8(bytes).is_ok() => (encoding_rs::UTF_8, 0),
        (None, _) => (WINDOWS_1252, 0),
    };
    encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]).map(Into::into)
}
