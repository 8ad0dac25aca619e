//! Clients that send exactly what a test says, well-formed or not.

use alpha2::Hex;
use futures_util::{SinkExt, StreamExt};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};

use crate::process::with_timeout;

#[derive(Clone)]
pub(crate) struct Http {
    pub(crate) address: String,
    headers: Vec<(String, String)>,
}

pub(crate) struct Response {
    pub(crate) status: u16,
    /// The status line and the headers, in lower case.
    pub(crate) head: String,
    pub(crate) body: String,
}

impl Response {
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{}\n{}", self.head, self.body))
    }

    /// The status, and the outcome in the body.
    pub(crate) fn outcome(&self) -> (u16, String) {
        (self.status, self.json()["outcome"].as_str().unwrap().to_owned())
    }

    pub(crate) async fn read(mut stream: TcpStream) -> Self {
        let mut bytes = Vec::new();
        // A refusal may be followed by a reset, where the request was left unread.
        let _ = with_timeout(stream.read_to_end(&mut bytes)).await;
        let text = String::from_utf8(bytes).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Self { status: head[9..12].parse().unwrap(), head: head.to_lowercase(), body: body.into() }
    }
}

impl Http {
    pub(crate) fn new(address: &str) -> Self {
        Self { address: address.into(), headers: vec![("Host".into(), address.into())] }
    }

    /// A copy of this client with one header set.
    pub(crate) fn with(&self, name: &str, value: &str) -> Self {
        let mut other = self.clone();
        other.headers.retain(|header| header.0 != name);
        other.headers.push((name.into(), value.into()));
        other
    }

    /// Sends a request, and leaves the response unread.
    pub(crate) async fn begin(&self, method: &str, path: &str, body: &str) -> TcpStream {
        let headers: String = self.headers.iter().map(|(k, v)| format!("{k}: {v}\r\n")).collect();
        let length = body.len();
        let request = format!(
            "{method} {path} HTTP/1.1\r\n{headers}Connection: close\r\nContent-Length: {length}\r\n\r\n{body}"
        );
        let mut stream = TcpStream::connect(&self.address).await.unwrap();
        let _ = stream.write_all(request.as_bytes()).await;
        stream
    }

    pub(crate) async fn send(&self, method: &str, path: &str, body: &str) -> Response {
        Response::read(self.begin(method, path, body).await).await
    }

    pub(crate) async fn get(&self, path: &str) -> Response {
        self.send("GET", path, "").await
    }

    /// A sample of the boiler.
    pub(crate) async fn tag(&self, tag: &str) -> Value {
        self.get(&tag_path(tag)).await.json()
    }

    /// Writes to the boiler.
    pub(crate) async fn put(&self, tag: &str, value: impl Into<Value>) -> Response {
        self.send("PUT", &tag_path(tag), &format!(r#"{{"value": {}}}"#, value.into())).await
    }

    pub(crate) async fn websocket(&self, query: &str) -> Result<WebSocket, Error> {
        use tokio_tungstenite::tungstenite::client::IntoClientRequest;
        use tokio_tungstenite::tungstenite::http::HeaderName;
        let mut request =
            format!("ws://{}/api/v1/ws{query}", self.address).into_client_request()?;
        for (name, value) in &self.headers {
            request
                .headers_mut()
                .insert(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        }
        Ok(WebSocket(connect_async(request).await?.0))
    }
}

pub(crate) fn tag_path(tag: &str) -> String {
    format!("/api/v1/devices/boiler/tags/{tag}")
}

pub(crate) struct WebSocket(WebSocketStream<MaybeTlsStream<TcpStream>>);

impl WebSocket {
    pub(crate) async fn send(&mut self, text: impl ToString) {
        self.try_send(text).await.unwrap();
    }

    pub(crate) async fn try_send(&mut self, text: impl ToString) -> Result<(), Error> {
        self.0.send(Message::text(text.to_string())).await
    }

    /// The next message, or the close code if the server closes the socket.
    pub(crate) async fn next(&mut self) -> Value {
        loop {
            match with_timeout(self.0.next()).await.unwrap().unwrap() {
                Message::Text(text) => return serde_json::from_str(&text).unwrap(),
                Message::Close(frame) => return u16::from(frame.unwrap().code).into(),
                _ => {}
            }
        }
    }

    pub(crate) async fn next_of(&mut self, kind: &str) -> Value {
        loop {
            let message = self.next().await;
            if message["type"] == kind {
                return message;
            }
        }
    }
}

pub(crate) fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.bytes().filter(|byte| *byte != b' ').collect();
    digits
        .chunks(2)
        .map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap())
        .collect()
}

pub(crate) struct Modbus(pub(crate) TcpStream);

impl Modbus {
    pub(crate) async fn connect(address: &str) -> Self {
        Self(TcpStream::connect(address).await.unwrap())
    }

    pub(crate) fn frame(transaction: u8, unit: u8, pdu: &str) -> Vec<u8> {
        let pdu = hex(pdu);
        [&[0, transaction, 0, 0, 0, pdu.len() as u8 + 1, unit], pdu.as_slice()].concat()
    }

    /// The transaction and the PDU of the next response, unless the server has hung up.
    pub(crate) async fn response(&mut self) -> Option<(u8, String)> {
        let mut header = [0; 7];
        with_timeout(self.0.read_exact(&mut header)).await.ok()?;
        let mut pdu = vec![0; usize::from(header[5]) - 1];
        self.0.read_exact(&mut pdu).await.unwrap();
        Some((header[1], Hex(&pdu).to_string()))
    }

    pub(crate) async fn ask_unit(&mut self, unit: u8, pdu: &str) -> String {
        self.0.write_all(&Self::frame(7, unit, pdu)).await.unwrap();
        let (transaction, pdu) = self.response().await.expect("the server hung up");
        assert_eq!(transaction, 7);
        pdu
    }

    /// Checks each request to unit 1 against its response, both as PDUs in hex.
    pub(crate) async fn expect(&mut self, exchanges: &[(&str, &str)]) {
        for (request, response) in exchanges {
            let expected = Hex(&hex(response)).to_string();
            assert_eq!(self.ask_unit(1, request).await, expected, "{request}");
        }
    }
}
