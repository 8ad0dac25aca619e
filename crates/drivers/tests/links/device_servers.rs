//! Device servers that stall or refuse. They are real sockets, so these run in real time.

use std::{io::ErrorKind, time::Duration};

use a2gw_core::{Driver, FaultKind, Raw};
use a2gw_drivers::f2::{F2, Item};
use a2gw_drivers::{Framing, Parity, Transport, alpha2::Alpha2};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::rig::port;

async fn server(scheme: &str) -> (TcpListener, Transport) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = format!("{scheme}://{}", listener.local_addr().unwrap()).parse().unwrap();
    (listener, Transport::new(endpoint))
}

#[tokio::test]
async fn a_write_that_gets_no_answer_resets_its_connection_before_it_has_an_outcome() {
    let (listener, transport) = server("tcp").await;
    let mut spec =
        port::<Item>(F2::line_model(&transport, Duration::ZERO), &[], |_| unreachable!());
    spec.timing.timeout = Duration::from_millis(50);
    let mut driver = F2::new(&spec, transport, None, None);
    driver.open().await.unwrap();
    let (mut first, _) = listener.accept().await.unwrap();

    let constant = [("step10".parse().unwrap(), Raw::Word(5))];
    assert_eq!(driver.write(0, &constant).await.unwrap_err().kind, FaultKind::Silence);
    // A reset, unlike a close, drops what TCP has not delivered.
    let ended = first.read_to_end(&mut Vec::new()).await;
    assert_eq!(ended.unwrap_err().kind(), ErrorKind::ConnectionReset);
}

/// Opens a port at 9600 8E1 on a server that sends these RFC 2217 subnegotiations.
async fn open_with_answers(answers: &[&[u8]]) -> (Alpha2, Result<(), String>) {
    let (listener, mut transport) = server("rfc2217").await;
    transport.framing = Framing { parity: Parity::Even, ..Framing::default() };
    let wrapped =
        answers.iter().flat_map(|answer| [&[255, 250, 44], *answer, &[255, 240]].concat());
    let server_bytes: Vec<u8> = [255, 253, 44].into_iter().chain(wrapped).collect();
    tokio::spawn(async move {
        let (mut client, _) = listener.accept().await?;
        client.write_all(&server_bytes).await?;
        client.read_to_end(&mut Vec::new()).await
    });
    let mut driver = Alpha2::new(transport, Duration::from_millis(50));
    let opened = driver.open().await;
    (driver, opened)
}

const BAUD_9600: &[u8] = &[101, 0, 0, 0x25, 0x80];

#[tokio::test]
async fn a_setting_that_the_server_refuses_is_named() {
    let agreed: [&[u8]; 4] = [BAUD_9600, &[102, 8], &[103, 3], &[104, 1]];
    for (place, answer, words) in [
        (0, &[101, 0, 0, 0x4B, 0][..], "`baud = 9600` and stays at 19200;"),
        (1, &[102, 7], "`data_bits = 8` and stays at 7;"),
        (2, &[103, 1], "`parity = \"even\"` and stays at \"none\";"),
        (3, &[104, 3], "`stop_bits = 1` and stays at 1.5;"),
    ] {
        let mut answers = agreed;
        answers[place] = answer;
        let error = open_with_answers(&answers).await.1.unwrap_err();
        assert!(error.contains(&format!("refuses {words}")), "{error}");
    }
}

#[tokio::test]
async fn a_setting_in_doubt_is_named_once_the_line_stays_silent() {
    let (mut driver, opened) =
        open_with_answers(&[BAUD_9600, &[102, 8], &[104, 1], &[105, 9]]).await;
    opened.unwrap();
    let checked = driver.check(0, a2gw_core::Access::Read, Duration::from_millis(50)).await;
    let detail = checked.unwrap_err().detail;
    let doubts = "refuses to raise DTR, and has not confirmed `parity = \"even\"`; silence";
    assert!(detail.contains(doubts), "{detail}");
}
