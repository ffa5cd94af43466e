//! Sends what waits in the outbox, one line at a time.

use std::sync::Arc;

use uzawa::Handle;

use super::{
    lines::{self, Labels},
    outbox::{Item, Outbox},
    port::{Delivery, Kind, Port},
    receipts::Receipts,
};

pub struct Writer {
    pub labels: Labels,
    pub handle: Handle,
    pub outbox: Arc<Outbox>,
    pub receipts: Arc<Receipts>,
}

impl Writer {
    /// Runs until the process ends.
    pub fn run(self, mut port: Box<dyn Port>) {
        loop {
            port.await_turn();
            let item = self.outbox.take();
            let mut send = |kind, object| port.send(kind, &lines::text(kind, object));
            let delivery = match &item {
                Item::SetPoints(points) => {
                    let number = self.receipts.issue(points);
                    let object = self.labels.set_point(number, points, &self.handle.limits());
                    let delivery = send(Kind::SetPoint, object);
                    if delivery == Delivery::Read {
                        self.receipts.read(points);
                    }
                    delivery
                }
                Item::Result(result) => send(Kind::Result, result.clone()),
                Item::Error(refusal) => send(Kind::Error, lines::error(refusal)),
            };
            if delivery == Delivery::Failed {
                self.outbox.put_back(item);
            }
        }
    }
}
