//! Listens for chargers, and lets in those that it knows.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    thread,
    time::Duration,
};

use subtle::ConstantTimeEq;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    sync::{OwnedSemaphorePermit, Semaphore, oneshot},
    time::{Instant, timeout_at},
};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        self,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    },
};
use tokio_tungstenite::tungstenite::{
    handshake::server::{ErrorResponse, Request, Response},
    http::{HeaderValue, StatusCode, Uri, header},
    protocol::WebSocketConfig,
};

use super::{charger::Charger, connection};
use crate::{Error, device::OcppOptions, text};

const PROTOCOL: &str = "ocpp1.6";
/// How many may be in the handshake at once, and for how long.
const HANDSHAKES: (usize, Duration) = (128, Duration::from_secs(10));

/// It stops when it is dropped.
pub(crate) struct Server {
    _stop: oneshot::Sender<()>,
}

struct Gate {
    chargers: BTreeMap<String, Arc<Charger>>,
    /// By id: `ID:PASSWORD`.
    logins: Option<BTreeMap<String, String>>,
}

impl Server {
    pub(super) fn start(
        address: SocketAddr,
        options: &OcppOptions,
        chargers: BTreeMap<String, Arc<Charger>>,
    ) -> Result<Self, Error> {
        let logins =
            options.passwords.as_deref().map(|path| logins(path, &chargers)).transpose()?;
        if logins.is_none() && !address.ip().is_loopback() {
            let cause = "any address but loopback needs a password for each charger; give --ocpp-passwords FILE, with a line ID:PASSWORD for each";
            return Err(Error::at(format_args!("--ocpp {address}"), cause));
        }
        let (tls, gate) =
            (options.tls.as_ref().map(acceptor).transpose()?, Arc::new(Gate { chargers, logins }));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(Error::fault)?;
        let bind = || {
            let (listener, _inside) = (std::net::TcpListener::bind(address)?, runtime.enter());
            listener.set_nonblocking(true).and_then(|()| TcpListener::from_std(listener))
        };
        let listener =
            bind().map_err(|error| Error::at(format_args!("--ocpp {address}"), error))?;
        let (stop, stopped) = oneshot::channel();
        let run = move || {
            runtime.spawn(listen(listener, tls, gate));
            let _ = runtime.block_on(stopped);
        };
        thread::Builder::new().name("uzawa-ocpp".into()).spawn(run).map_err(Error::fault)?;
        Ok(Self { _stop: stop })
    }
}

async fn listen(listener: TcpListener, tls: Option<TlsAcceptor>, gate: Arc<Gate>) {
    let room = Arc::new(Semaphore::new(HANDSHAKES.0));
    while let Ok(place) = room.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let (tls, gate, end) = (tls.clone(), gate.clone(), Instant::now() + HANDSHAKES.1);
        let _ = stream.set_nodelay(true);
        tokio::spawn(async move {
            let Some(tls) = tls else { return gate.enter(stream, place, end).await };
            if let Ok(Ok(stream)) = timeout_at(end, tls.accept(stream)).await {
                gate.enter(stream, place, end).await;
            }
        });
    }
}

impl Gate {
    async fn enter(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        place: OwnedSemaphorePermit,
        end: Instant,
    ) {
        let mut charger = None;
        let greet = |request: &Request, mut response: Response| {
            charger = Some(self.admit(request).map_err(|(status, cause)| {
                let mut refusal = ErrorResponse::new(Some(format!("{cause}\n")));
                *refusal.status_mut() = status;
                refusal.headers_mut().insert(header::CONTENT_LENGTH, (cause.len() + 1).into());
                if status == StatusCode::UNAUTHORIZED {
                    refusal.headers_mut().insert(
                        header::WWW_AUTHENTICATE,
                        HeaderValue::from_static("Basic realm=\"uzawa\""),
                    );
                }
                refusal
            })?);
            response
                .headers_mut()
                .insert(header::SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(PROTOCOL));
            Ok(response)
        };
        let most = Some(connection::LONGEST[1]);
        let config = WebSocketConfig::default()
            .read_buffer_size(4096)
            .max_message_size(most)
            .max_frame_size(most);
        let socket = timeout_at(
            end,
            tokio_tungstenite::accept_hdr_async_with_config(stream, greet, Some(config)),
        )
        .await;
        drop(place);
        if let (Ok(Ok(socket)), Some(charger)) = (socket, charger) {
            connection::serve(socket, charger).await;
        }
    }

    fn admit(&self, request: &Request) -> Result<&Charger, (StatusCode, &'static str)> {
        let last =
            request.uri().path().trim_end_matches('/').rsplit('/').next().unwrap_or_default();
        let id = percent_encoding::percent_decode_str(last).decode_utf8_lossy();
        let charger =
            self.chargers.get(&*id).ok_or((StatusCode::NOT_FOUND, "no charger has this id"))?;
        self.check(request, &id).inspect_err(|(_, cause)| charger.refuse(cause))?;
        Ok(charger)
    }

    fn check(&self, request: &Request, id: &str) -> Result<(), (StatusCode, &'static str)> {
        let texts = |name| {
            request.headers().get_all(name).into_iter().filter_map(|value| value.to_str().ok())
        };
        if let Some(logins) = &self.logins {
            let given = texts(header::AUTHORIZATION).filter_map(|text| text.split_once(' '));
            let mut given = given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"));
            let given = given
                .find_map(|(_, login)| data_encoding::BASE64.decode(login.trim().as_bytes()).ok());
            if !given.is_some_and(|given| given.ct_eq(logins[id].as_bytes()).into()) {
                return Err((StatusCode::UNAUTHORIZED, "the password is wrong or missing"));
            }
        } else if !texts(header::ORIGIN).all(is_local) {
            return Err((StatusCode::FORBIDDEN, "a page of another site may not connect"));
        }
        let mut offered = texts(header::SEC_WEBSOCKET_PROTOCOL).flat_map(|list| list.split(','));
        match offered.any(|protocol| protocol.trim() == PROTOCOL) {
            true => Ok(()),
            false => Err((StatusCode::BAD_REQUEST, "the subprotocol must be ocpp1.6")),
        }
    }
}

fn is_local(origin: &str) -> bool {
    origin
        .parse::<Uri>()
        .is_ok_and(|uri| matches!(uri.host(), Some("localhost" | "127.0.0.1" | "[::1]")))
}

fn logins(
    path: &Path,
    chargers: &BTreeMap<String, Arc<Charger>>,
) -> Result<BTreeMap<String, String>, Error> {
    let (text, mut logins) = (text::read(path, 1)?, BTreeMap::new());
    let lines = text.lines().map(str::trim).zip(1..);
    for (line, number) in lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#')) {
        let refuse = |cause| Error::in_file(path, format!("line {number}: {cause}"));
        let pair = line.split_once(':').map(|(id, password)| (id.trim(), password.trim()));
        let (id, password) = pair
            .filter(|(_, password)| !password.is_empty())
            .ok_or_else(|| refuse("expected ID:PASSWORD"))?;
        if logins.insert(id.to_owned(), format!("{id}:{password}")).is_some() {
            return Err(refuse("an earlier line has this id"));
        }
    }
    match chargers.keys().find(|id| !logins.contains_key(*id)) {
        Some(id) => Err(Error::in_file(path, format!("the charger {id:?} has no password"))),
        None => Ok(logins),
    }
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with only a C compiler"
)]
fn acceptor([chain, key]: &[PathBuf; 2]) -> Result<TlsAcceptor, Error> {
    let certificates = CertificateDer::pem_slice_iter(text::read(chain, 1)?.as_bytes())
        .collect::<Result<Vec<_>, _>>();
    let certificates = certificates.map_err(|error| Error::in_file(chain, error))?;
    let secret = PrivateKeyDer::from_pem_slice(text::read(key, 1)?.as_bytes())
        .map_err(|error| Error::in_file(key, error))?;
    let config = rustls::ServerConfig::builder_with_provider(
        rustls::crypto::ring::default_provider().into(),
    )
    .with_safe_default_protocol_versions()
    .and_then(|builder| builder.with_no_client_auth().with_single_cert(certificates, secret));
    Ok(Arc::new(config.map_err(|error| Error::in_file(chain, error))?).into())
}
