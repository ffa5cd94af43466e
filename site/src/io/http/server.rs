//! Serves a router with bounded connections and time, which `axum::serve` does not offer.

use std::{collections::VecDeque, io, net, thread, time::Duration};

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::TcpListener,
    runtime,
    sync::oneshot,
    task::{self, JoinHandle},
    time,
};

/// One more connection closes the oldest, so idle ones keep nobody out.
const MAX_CONNECTIONS: usize = 16;
/// Browsers send the cookies of every service on the same host, so heads can be long.
const MAX_HEAD: usize = 32 * 1024;
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
/// A connection carries one request, and this bounds the time to take the answer.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(30);

/// Dropping it closes its port.
pub struct Server(Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>);

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

/// Serves on one thread of its own, so that no reader delays an agent.
pub fn spawn(listener: net::TcpListener, router: Router) -> io::Result<Server> {
    let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
    listener.set_nonblocking(true)?;
    let listener = {
        let _inside = runtime.enter();
        TcpListener::from_std(listener)?
    };
    let (stop, stopped) = oneshot::channel();
    runtime.spawn(accept(listener, router));
    let serve = move || drop(runtime.block_on(stopped));
    Ok(Server(Some((stop, thread::Builder::new().name("uzawa-http".into()).spawn(serve)?))))
}

async fn accept(listener: TcpListener, router: Router) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD);
    http.keep_alive(false).half_close(true).title_case_headers(true);
    let mut open = VecDeque::<JoinHandle<_>>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        open.retain(|connection| !connection.is_finished());
        if open.len() >= MAX_CONNECTIONS
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
        }
        let service = TowerToHyperService::new(router.clone());
        let connection = http.serve_connection(TokioIo::new(stream), service);
        open.push_back(task::spawn(time::timeout(CONNECTION_TIMEOUT, connection)));
        // A request that has already arrived is answered before a burst can push it out.
        task::yield_now().await;
    }
}
