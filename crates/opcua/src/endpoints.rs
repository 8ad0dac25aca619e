//! Rewrites the endpoint URLs that a client is sent, so that they have the address to which it
//! connected. Behind a port mapping, that differs from the server's own address. The library has
//! one address for all clients, so the relay edits its responses.
#![deny(clippy::indexing_slicing)]

use opcua::core::comms::{tcp_types::HelloMessage, url::hostname_port_from_url};
use opcua::types::{ApplicationDescription, BinaryDecodable, BinaryEncodable, ContextOwned};
use opcua::types::{CreateSessionResponse, DecodingOptions, EndpointDescription};
use opcua::types::{FindServersResponse, GetEndpointsResponse, NodeId, ObjectId};
use opcua::types::{SimpleBinaryDecodable, UAString};

use crate::config::{DEFAULT_PORT, in_url, is_host};

/// The length of a chunk's headers: its type, size, channel, token, sequence number and request id
/// (Part 6, 6.7.2).
const HEADERS_SIZE: usize = 24;
/// Every client has to accept a chunk of this size.
const MIN_BUFFER_SIZE: usize = 8192;

/// Where a client has reached the server.
pub(crate) struct EndpointAddress {
    host: String,
    pub(crate) port: u16,
}

impl EndpointAddress {
    /// The address in a client's Hello. `configured` is the configuration's `host` and the server's
    /// own port. If the Hello has that port, `host` replaces the Hello's host.
    pub(crate) fn in_hello(mut hello: &[u8], configured: Option<&(String, u16)>) -> Option<Self> {
        let hello: HelloMessage =
            SimpleBinaryDecodable::decode(&mut hello, &DecodingOptions::default()).ok()?;
        let (host, port) =
            hostname_port_from_url(hello.endpoint_url.as_ref(), DEFAULT_PORT).ok()?;
        let configured = configured.filter(|(_, own_port)| *own_port == port);
        let host = configured.map_or(host.trim_matches(['[', ']']), |(host, _)| host);
        (is_host(host) && port != 0).then(|| Self { host: in_url(host), port })
    }

    /// The response with its URLs changed to this address. `None` unless it lists endpoints and is
    /// not encrypted.
    pub(crate) fn rewrite_response(&self, chunk: &[u8]) -> Option<Vec<u8>> {
        let (headers, mut body) =
            chunk.strip_prefix(b"MSGF").and(chunk.split_at_checked(HEADERS_SIZE))?;
        // The responses that list endpoints begin with a type id in its four-byte form. This check
        // saves decoding most others.
        body.starts_with(&[1, 0]).then_some(())?;
        let kind: NodeId =
            BinaryDecodable::decode(&mut body, &ContextOwned::default().context()).ok()?;
        let edited = match kind.as_object_id().ok()? {
            ObjectId::GetEndpointsResponse_Encoding_DefaultBinary => {
                edit(body, |response: &mut GetEndpointsResponse| {
                    response
                        .endpoints
                        .iter_mut()
                        .flatten()
                        .for_each(|each| self.rewrite_endpoint(each));
                })
            }
            ObjectId::CreateSessionResponse_Encoding_DefaultBinary => {
                edit(body, |response: &mut CreateSessionResponse| {
                    response
                        .server_endpoints
                        .iter_mut()
                        .flatten()
                        .for_each(|each| self.rewrite_endpoint(each));
                })
            }
            ObjectId::FindServersResponse_Encoding_DefaultBinary => {
                edit(body, |response: &mut FindServersResponse| {
                    response
                        .servers
                        .iter_mut()
                        .flatten()
                        .for_each(|each| self.rewrite_server(each));
                })
            }
            _ => None,
        }?;
        let kept = chunk.get(8..chunk.len() - body.len())?;
        let size = 8 + kept.len() + edited.len();
        (size <= MIN_BUFFER_SIZE.max(chunk.len())).then(|| {
            [headers.get(..4).unwrap_or_default(), &(size as u32).to_le_bytes(), kept, &edited]
                .concat()
        })
    }

    fn url(&self) -> UAString {
        format!("opc.tcp://{}:{}/", self.host, self.port).into()
    }

    fn rewrite_endpoint(&self, endpoint: &mut EndpointDescription) {
        endpoint.endpoint_url = self.url();
        self.rewrite_server(&mut endpoint.server);
    }

    fn rewrite_server(&self, server: &mut ApplicationDescription) {
        server.discovery_urls = Some(vec![self.url()]);
    }
}

/// Decodes `body`, changes it and encodes it again. `None` unless `body` is exactly a `T`, which a
/// signed or encrypted body never is.
fn edit<T: BinaryDecodable + BinaryEncodable>(
    mut body: &[u8],
    change: impl FnOnce(&mut T),
) -> Option<Vec<u8>> {
    let owned = ContextOwned::default();
    let mut response = T::decode(&mut body, &owned.context()).ok().filter(|_| body.is_empty())?;
    change(&mut response);
    Some(response.encode_to_vec(&owned.context()))
}
