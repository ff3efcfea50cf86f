//! Sending one file as one request, and acting on the answer.

use tokio::task::block_in_place;

use super::client::{Answer, Delay};
use super::copy::{RequestCopy, halves, records_in};
use super::erased::Screen;
use super::outbox::Name;
use super::route::Route;
use super::tally::Loss;
use crate::wire::otlp::Signal;

/// Sizes are those of the protobuf, before it is compressed.
pub enum Outcome {
    Accepted {
        bytes: usize,
    },
    /// The destination works, and will never take these records.
    Declined,
    /// The file is gone or divided, which says nothing of how the destination is.
    Settled,
    TooLarge {
        bytes: usize,
    },
    Throttled {
        bytes: usize,
        delay: Delay,
    },
    Failed {
        bytes: usize,
        delay: Delay,
    },
}

/// A file of more than `max_bytes` is divided instead.
pub async fn attempt(screen: &Screen, route: &Route, name: &Name, max_bytes: usize) -> Outcome {
    let failed = |delay| Outcome::Failed { bytes: 0, delay };
    let _sending = route.outbox.sending.read().await;
    match screen.read(&route.outbox, name).await {
        Ok(copies) if copies.is_empty() => Outcome::Settled,
        Ok(copies) => Batch { route, name, copies }.send(max_bytes).await.unwrap_or_else(failed),
        Err(error) => failed(Delay::because(error)),
    }
}

struct Batch<'b> {
    route: &'b Route,
    name: &'b Name,
    copies: Vec<RequestCopy>,
}

impl Batch<'_> {
    async fn send(self, max_bytes: usize) -> Result<Outcome, Delay> {
        let (Route { client, tally, .. }, Name { site, signal, .. }) = (self.route, self.name);
        let (bytes, records) = (self.copies.iter().map(|copy| copy.body.len()).sum(), records_in(&self.copies));
        if bytes > max_bytes && records > 1 {
            return self.divide().map(|()| Outcome::Settled);
        }
        let bodies: Vec<_> = match &self.route.destination.filter {
            None => self.copies.iter().map(|copy| copy.body.clone()).collect(),
            // The logs that we take are messages and their evaluations.
            Some(_) if *signal == Signal::Logs => return self.remove().map(|()| Outcome::Settled),
            Some(filter) => {
                block_in_place(|| self.copies.iter().map(|copy| filter.apply(copy)).collect::<Result<_, _>>())
                    .map_err(Delay::because)?
            }
        };
        let mut answer = client.export(*signal, bodies.clone()).await;
        let takes_others = match &answer {
            Answer::NoRoute(_) => *signal == Signal::Logs && self.accepts_empty(Signal::Traces).await,
            Answer::Invalid(_) => self.accepts_empty(*signal).await,
            Answer::TooLarge(_) => records <= 1 && self.accepts_empty(*signal).await,
            _ => false,
        };
        let would_divide = matches!(answer, Answer::Invalid(_)) && self.copies.len() > 1;
        if takes_others && !would_divide {
            // An outage may have ended just before the empty request, so only a refusal after that is final.
            answer = client.export(*signal, bodies).await;
        }
        let outcome = match answer {
            Answer::Later(delay) => return Ok(Outcome::Failed { bytes, delay }),
            Answer::Throttled(delay) => return Ok(Outcome::Throttled { bytes, delay }),
            Answer::TooLarge(_) if records > 1 => return self.divide().map(|()| Outcome::TooLarge { bytes }),
            Answer::NoRoute(_) if *signal == Signal::Logs && takes_others => {
                tally.note_logs_not_taken(site, records);
                Outcome::Declined
            }
            Answer::NoRoute(delay) => return Ok(Outcome::Failed { bytes, delay }),
            Answer::Invalid(refusal) | Answer::TooLarge(refusal) if !takes_others => {
                return Err(Delay::because(format!("{}, also to an empty request", refusal.reason)));
            }
            // One sender's request must not cost the others theirs, so in the end each is tried alone.
            Answer::Invalid(_) if self.copies.len() > 1 => return self.divide().map(|()| Outcome::Settled),
            Answer::Invalid(refusal) | Answer::TooLarge(refusal) => {
                tally.lose(site, records, Loss::Refused(refusal));
                Outcome::Declined
            }
            Answer::Accepted { rejected, refusal } => {
                tally.note_sent(site, records.saturating_sub(rejected));
                tally.lose(site, rejected.min(records), Loss::Refused(refusal));
                Outcome::Accepted { bytes }
            }
        };
        self.remove().map(|()| outcome)
    }

    fn remove(&self) -> Result<(), Delay> {
        block_in_place(|| self.route.outbox.remove(self.name)).map_err(Delay::because)
    }

    /// Whether it accepts an empty request. If not, its refusal was about our key or URL, and not about the records.
    async fn accepts_empty(&self, signal: Signal) -> bool {
        matches!(self.route.client.export(signal, Vec::new()).await, Answer::Accepted { .. })
    }

    fn divide(&self) -> Result<(), Delay> {
        let parts = halves(&self.copies);
        block_in_place(|| self.route.outbox.replace(self.name, &[&parts[0], &parts[1]])).map_err(Delay::because)
    }
}
