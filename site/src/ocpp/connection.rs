//! One charger's WebSocket, and the calls and answers on it.

use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error, Message,
        protocol::{CloseFrame, frame::coding::CloseCode},
    },
};

use super::{
    calls,
    charger::{Call, Charger},
};
use crate::{DeviceError, Reporter};

/// The most bytes in a message. One of more than this many ends the connection.
pub(super) const LONGEST: [usize; 2] = [1 << 16, 1 << 20];
/// A charger that has not booted within this time is taken to have only reconnected.
const BOOT: Duration = Duration::from_secs(1);
/// A charger is pinged once it has been quiet for this long, and is gone after as long again.
const QUIET: Duration = Duration::from_secs(5);

/// Serves a charger until it goes, or connects anew.
pub(super) async fn serve(
    mut socket: WebSocketStream<impl AsyncRead + AsyncWrite + Unpin>,
    charger: &Charger,
) {
    let (calls, mut taken) = mpsc::unbounded_channel();
    let number = {
        let mut state = charger.0.lock();
        (state.connection, state.calls) = (state.connection + 1, None);
        state.refusal = None;
        state.connection
    };
    let is_newest = || charger.0.lock().connection == number;
    let greet = || {
        let mut state = charger.0.lock();
        (state.life, state.calls) = (state.life + 1, Some(calls.clone()));
        drop(state);
        charger.report(Reporter::restarted);
    };
    let (mut greets_at, mut heard, mut is_pinged) =
        (Some(Instant::now() + BOOT), Instant::now(), false);
    // OCPP-J allows one call at a time.
    let (mut open, mut count) = (None::<(Call, Instant)>, 0_u64);
    let cause = loop {
        let quiet = heard + QUIET * (1 + u32::from(is_pinged));
        let due =
            greets_at.into_iter().chain(open.as_ref().map(|own| own.1)).fold(quiet, Instant::min);
        let mut has_booted = false;
        let reply = tokio::select! {
            Some(call) = taken.recv(), if open.is_none() => {
                count += 1;
                let (text, ends) = (json!([2, count.to_string(), call.action, call.payload]), Instant::now() + call.patience);
                open = Some((call, ends));
                Some(Message::text(text.to_string()))
            }
            message = socket.next() => {
                (heard, is_pinged) = (Instant::now(), false);
                match message {
                    _ if !is_newest() => return,
                    Some(Ok(Message::Text(text))) => {
                        let answered = |id: &str, answer| drop(open.take_if(|_| id == count.to_string()).map(|(call, _)| call.answer.send(answer)));
                        take(&text, charger, &mut has_booted, answered).map(|reply| Message::text(reply.to_string()))
                    }
                    Some(Ok(Message::Binary(_))) => Some(Message::text(error("-1", "FormationViolation", "a message must be text").to_string())),
                    Some(Ok(_)) => None,
                    Some(Err(error)) => {
                        let code = if matches!(error, Error::Capacity(_)) { CloseCode::Size } else { CloseCode::Protocol };
                        let frame = CloseFrame { code, reason: format!("{:.30}", error.to_string()).into() };
                        let _ = timeout(QUIET, socket.close(Some(frame))).await;
                        break error.to_string();
                    }
                    None => break "it has closed the connection".to_owned(),
                }
            }
            () = sleep_until(due) => {
                if let Some((call, _)) = open.take_if(|own| own.1 <= due) {
                    let cause = format!("it has not answered {} within {:?}", call.action, call.patience);
                    let _ = call.answer.send(Err(DeviceError::Unreachable(cause)));
                }
                if quiet <= due && std::mem::replace(&mut is_pinged, true) {
                    break "it answers no ping".to_owned();
                }
                (quiet <= due).then(|| Message::Ping(Default::default()))
            }
        };
        if let Some(reply) = reply
            && !matches!(timeout(QUIET, socket.send(reply)).await, Ok(Ok(())))
        {
            break "it takes no more messages".to_owned();
        }
        if !is_newest() {
            return;
        } else if greets_at.take_if(|time| has_booted || *time <= Instant::now()).is_some()
            || has_booted
        {
            greet();
        }
    };
    if is_newest() {
        charger.0.lock().calls = None;
        charger.report(|reporter| reporter.failed(DeviceError::Unreachable(cause.clone())));
    }
}

/// Takes in one message, and gives any reply to it. An answer to a call of ours goes to `answered`.
fn take(
    text: &str,
    charger: &Charger,
    has_booted: &mut bool,
    answered: impl FnOnce(&str, Result<Value, DeviceError>),
) -> Option<Value> {
    let parts = serde_json::from_str::<Vec<Value>>(text).unwrap_or_default();
    let id = parts.get(1).and_then(Value::as_str).filter(|id| id.len() <= 36);
    let (kind, rest) = (parts.first().and_then(Value::as_u64), parts.get(2..).unwrap_or_default());
    match (kind, id, rest) {
        _ if text.len() > LONGEST[0] => {
            return Some(error(
                id.unwrap_or("-1"),
                "FormationViolation",
                "the message is longer than 64 KiB",
            ));
        }
        (
            Some(2),
            Some(id),
            [Value::String(action), payload @ (Value::Object(_) | Value::Null)],
        ) => {
            let answer = calls::answer(charger, action, payload.clone());
            *has_booted = action == "BootNotification";
            return Some(answer.map_or_else(
                |(code, cause)| error(id, code, &cause),
                |answer| json!([3, id, answer]),
            ));
        }
        (Some(3), Some(id), [payload]) => answered(id, Ok(payload.clone())),
        (Some(4), Some(id), [code, ..]) => {
            answered(
                id,
                Err(DeviceError::Refused(format!(
                    "it answers with the error {:.40}",
                    code.to_string()
                ))),
            );
        }
        _ => {
            let cause = r#"expected a JSON list such as [2, "1", "Heartbeat", {}]"#;
            return Some(error(id.unwrap_or("-1"), "FormationViolation", cause));
        }
    }
    None
}

fn error(id: &str, code: &str, cause: &str) -> Value {
    json!([4, id, code, cause, {}])
}
