//! Takes messages in, and sends writes out.

use std::{collections::HashSet, convert::Infallible, sync::Arc, time::Duration};

use a2gw_core::internal::Health;
use a2gw_core::{
    Fault, FaultKind, LineModel, Listener, Outcome, PortContext, PortSpec, Raw, WriteRequest,
    WriteResult,
};
use a2gw_util::Backoff;
use jiff::Timestamp;
use tokio::time::Instant;

use super::answers::{self, Answers};
use super::at;
use super::ledger::{Ledger, Unanswered};
use super::modem::{Call, Modem};
use super::pdu::{self, Delivered};
use super::target::Inner;
use super::{Phone, Settings, Target, screen};
use crate::{TraceSink, Transport, Wire};

/// How often the network and the memory are looked at, even if the modem tells of nothing.
const ROUND: Duration = Duration::from_secs(10);
/// The delay before the modem is set up again after a fault.
const SET_UP_RETRY: Backoff = Backoff::constant(Duration::from_secs(5));
/// Its name among the gateway's components.
const COMPONENT: &str = "sms";

/// A modem, and the controllers that it reaches.
pub struct Sms {
    modem: Modem,
    settings: Settings,
    ledger: Ledger,
    has_loaded: bool,
    /// The component, while this port reports it as failing. Other ports share it.
    failing: Option<Arc<Health>>,
    offline_after: u32,
    write_timeout: Duration,
    /// Each of these has an entry for every device.
    answers: Vec<Answers>,
    latest_screen: Vec<Option<Timestamp>>,
    /// The messages that have been taken in and are still in the modem.
    undeleted: HashSet<(u16, String)>,
}

fn not_sent(outcome: Outcome, why: &str) -> WriteResult {
    WriteResult::new(outcome, format!("not sent: {why}"))
}

impl Sms {
    /// `settings` has a remote for each of the port's devices.
    pub fn new(
        spec: &PortSpec<Target>,
        transport: Transport,
        settings: Settings,
        trace: Option<TraceSink>,
    ) -> Self {
        Self {
            modem: Modem::new(Wire::traced(transport, &spec.name, trace), spec.timing.timeout),
            ledger: Ledger::new(settings.folder.join(&*spec.name), settings.daily_limit),
            has_loaded: false,
            failing: None,
            offline_after: spec.timing.offline_after,
            write_timeout: spec.timing.write_timeout,
            answers: settings.remotes.iter().map(|_| Answers::default()).collect(),
            latest_screen: vec![None; settings.remotes.len()],
            undeleted: HashSet::new(),
            settings,
        }
    }

    /// Nothing is scheduled by it. It tells that a message has one command, and that a modem is slow.
    pub fn line_model(transport: &Transport) -> LineModel {
        let (framing_bytes, capacity, turnaround) = (0, 1, Duration::from_secs(20));
        LineModel::new(transport.framing.byte_time(), framing_bytes, capacity, turnaround)
    }

    async fn serve(&mut self, context: &PortContext<Target>) -> Result<Infallible, Fault> {
        self.modem.set_up(self.settings.pin.as_ref(), &mut self.ledger).await?;
        // A modem that has not been seen on the network gets no grace.
        let (mut next_round, mut misses) = (Instant::now(), self.offline_after);
        loop {
            if next_round <= Instant::now() {
                self.look_at_network(context, &mut misses).await?;
                self.ledger.heal(context.now()).await;
                (next_round, self.modem.has_mail) = (Instant::now() + ROUND, true);
            }
            self.report_health(context);
            if self.modem.has_mail {
                self.take_mail(context).await?;
            }
            let is_overdue =
                |answers: &&mut Answers| answers.deadline().is_some_and(|at| at <= Instant::now());
            self.answers.iter_mut().filter(is_overdue).for_each(Answers::give_up);

            // An answer could not be told from another's, so a device has one write under way.
            let mut free =
                self.answers.iter().enumerate().filter(|(_, answers)| answers.deadline().is_none());
            if let Some((device, order)) =
                free.find_map(|(device, _)| Some((device, context.take_write(device, |_| true)?)))
            {
                self.carry_out(context, device, order).await?;
                continue;
            }
            let wake_at =
                self.answers.iter().filter_map(Answers::deadline).fold(next_round, Instant::min);
            tokio::select! {
                () = context.arrival() => {}
                line = self.modem.line(wake_at) => drop(line?),
            }
        }
    }

    fn report_health(&mut self, context: &PortContext<Target>) {
        if let Some(problem) = self.ledger.problem() {
            self.failing.insert(context.health(COMPONENT)).failing(problem);
        } else if let Some(health) = self.failing.take() {
            health.working();
        }
    }

    async fn look_at_network(
        &mut self,
        context: &PortContext<Target>,
        misses: &mut u32,
    ) -> Result<(), Fault> {
        let began = Instant::now();
        let (is_registered, rssi) = self.modem.network().await?;
        context.count(began, None);
        let (percent, words) = at::signal(rssi);
        *misses = if is_registered { 0 } else { misses.saturating_add(1) };
        if *misses >= self.offline_after {
            let fix = "the modem is not registered with a network; check its aerial and the SIM's contract";
            return Err(Fault::new(FaultKind::Refused, fix));
        }
        let signal = percent.map(|percent| Raw::Word(percent.into())).ok_or(words.clone());
        context.set_working(Some(words));
        for device in 0..self.answers.len() {
            context
                .post(device, None, |target| (target.0 == Inner::Signal).then(|| signal.clone()));
        }
        Ok(())
    }

    async fn take_mail(&mut self, context: &PortContext<Target>) -> Result<(), Fault> {
        let stored = self.modem.stored().await?;
        self.undeleted.retain(|message| stored.contains(message));
        let mut stored: Vec<_> =
            stored.into_iter().map(|message| (pdu::decode(&message.1), message)).collect();
        // A place in the memory is used again, so its number says nothing of a message's age.
        stored.sort_by_key(|(decoded, _)| decoded.as_ref().map(|message| message.time));
        for (decoded, message) in stored {
            let (began, is_new) = (Instant::now(), self.undeleted.insert(message.clone()));
            if is_new {
                self.take_in(context, decoded);
                self.save_unanswered(context).await;
            }
            match self.modem.delete(message.0).await {
                Ok(()) => drop(self.undeleted.remove(&message)),
                Err(fault) if !fault.is_rejection() => return Err(fault),
                // It must not keep the later ones waiting. The next round tries again.
                Err(fault) if is_new => tracing::warn!("{}", fault.detail),
                Err(_) => {}
            }
            context.count(began, None);
        }
        Ok(())
    }

    async fn load_unanswered(&mut self, context: &PortContext<Target>) {
        let commands = self.ledger.load(context.now()).await;
        for ((phone, _), answers) in self.settings.remotes.iter().zip(&mut self.answers) {
            let own = commands
                .iter()
                .filter(|each| each.phone.as_ref().is_none_or(|to| to == phone.as_str()));
            answers.owed = own.map(|each| (each.time, each.command.clone())).collect();
        }
    }

    async fn save_unanswered(&mut self, context: &PortContext<Target>) {
        let mut commands = Vec::new();
        for ((phone, _), answers) in self.settings.remotes.iter().zip(&self.answers) {
            commands.extend(answers.owed.iter().cloned().map(|(time, command)| Unanswered {
                phone: Some(phone.as_str().into()),
                time,
                command,
            }));
        }
        self.ledger.save_unanswered(commands, context.now()).await;
    }

    fn take_in(&mut self, context: &PortContext<Target>, message: Option<Delivered>) {
        let lost = |why: &str| context.health(COMPONENT).lost(1, why);
        let Some(Delivered { sender, time, text }) = message else {
            return lost("an SMS that cannot be decoded is deleted");
        };
        let phone = sender.parse::<Phone>().ok();
        let Some(device) =
            self.settings.remotes.iter().position(|remote| Some(&remote.0) == phone.as_ref())
        else {
            return lost(&format!(
                "an SMS from {sender:?}, which is no device's `phone`, is deleted"
            ));
        };
        let Some(text) = text else {
            lost(&format!("an SMS from {sender:?} has no text, or is part of a long message"));
            return context.record_message(
                device,
                "",
                Some("it has no text, or is part of a long message".into()),
            );
        };
        let detail = if let Some(result) = answers::meaning(&text) {
            context.post(device, Some(context.now()), |_| None);
            let Some(detail) = self.answers[device].take(result, time, context.now()) else {
                return;
            };
            Some(detail)
        } else {
            self.show(context, device, time, &text).err().map(Into::into)
        };
        context.record_message(device, &text, detail);
    }

    /// The error says why the tags do not follow it.
    fn show(
        &mut self,
        context: &PortContext<Target>,
        device: usize,
        time: Option<Timestamp>,
        text: &str,
    ) -> Result<(), &'static str> {
        let time = time.map_or(context.now(), |time| time.min(context.now()));
        // After a step back of the host's clock, the order is not known.
        if self.latest_screen[device].is_some_and(|latest| time < latest && latest <= context.now())
        {
            return Err("it is older than the last display, and changes no tag");
        }
        self.latest_screen[device] = Some(time);
        let (screen, unfit) =
            (screen::lay_out(text), "the message is no display of 4 lines of 12 characters");
        context.post(device, Some(time), |target| match (&target.0, &screen) {
            (Inner::Display, _) => Some(Ok(Raw::Text(screen.as_deref().unwrap_or(text).into()))),
            (Inner::Cut(cut), Some(screen)) => cut.read(screen),
            (Inner::Cut(_), None) => Some(Err(unfit.into())),
            _ => None,
        });
        screen.map(drop).ok_or(unfit)
    }

    async fn carry_out(
        &mut self,
        context: &PortContext<Target>,
        device: usize,
        order: WriteRequest<Target>,
    ) -> Result<(), Fault> {
        // No answer that is here already may be taken for this write's.
        self.take_mail(context).await?;
        let began = Instant::now();
        let allowed = match order.check() {
            Ok(()) if order.deadline < began + self.write_timeout / 4 => Err(not_sent(
                Outcome::Throttled,
                "earlier writes have left too little of `write_timeout` for an answer; try again",
            )),
            Ok(()) => self
                .ledger
                .spend(context.now())
                .await
                .map_err(|why| not_sent(Outcome::Throttled, &why)),
            refused => refused,
        };
        let (target, raw) = order.values[0].clone();
        match (allowed, &target.0, target.command(&raw)) {
            (Err(result), ..) => order.finish(result),
            (_, &Inner::Ring(time), _) if matches!(raw, Raw::Bit(_)) => {
                self.ring(device, order, time).await?;
            }
            (_, _, Some(command)) => {
                self.answers[device].owe(command.clone(), context.now());
                self.save_unanswered(context).await;
                let sent = self.send(device, order, command).await;
                self.save_unanswered(context).await;
                sent?;
            }
            _ => order.finish(not_sent(Outcome::Invalid, "there is no command for this value")),
        }
        context.count(began, None);
        Ok(())
    }

    async fn send(
        &mut self,
        device: usize,
        order: WriteRequest<Target>,
        command: String,
    ) -> Result<(), Fault> {
        let (phone, password) = &self.settings.remotes[device];
        let text = password
            .as_ref()
            .map_or(command.clone(), |password| format!("{}.{command}", password.reveal()));
        let (pdu, length) = pdu::encode(phone.as_str(), &text);
        order.record().await;
        if let Err(fault) = self.modem.begin_message(length).await {
            self.answers[device].withdraw();
            order.finish(not_sent(Outcome::Offline, &fault.detail));
            return Err(fault);
        }
        if let Err(result) = order.commit() {
            self.answers[device].withdraw();
            order.finish(result);
            self.modem.has_mail = true;
            return self.modem.abort().await;
        }
        let ended = self.modem.end_message(&pdu).await;
        match &ended {
            Ok(Some(error)) if !error.leaves_doubt() => {
                self.answers[device].withdraw();
                order.finish(not_sent(Outcome::Offline, &error.in_words()));
            }
            Ok(Some(error)) => {
                let detail = format!(
                    "the modem answers {}; the message may or may not have gone out",
                    error.in_words()
                );
                order.finish(WriteResult::new(Outcome::Unknown, detail));
            }
            Ok(None) | Err(_) => self.answers[device].expect(order),
        }
        ended.map(drop)
    }

    async fn ring(
        &mut self,
        device: usize,
        order: WriteRequest<Target>,
        time: Duration,
    ) -> Result<(), Fault> {
        order.record().await;
        if let Err(result) = order.commit() {
            order.finish(result);
            return Ok(());
        }
        let call = self.modem.ring(self.settings.remotes[device].0.as_str(), time).await?;
        let unknown = |detail: String| WriteResult::new(Outcome::Unknown, detail);
        order.finish(match call {
            Call::Rung => WriteResult::new(
                Outcome::Accepted,
                "it has been rung; a Call Detect block sends no answer",
            ),
            Call::Answered => WriteResult::new(
                Outcome::Accepted,
                "it has rung, and its modem has answered; a Call Detect block acts by then",
            ),
            Call::NotRinging => unknown(
                "the modem does not show that it has rung; a mailbox may have answered, or `pulse` may be too short".into(),
            ),
            Call::Ended(how) => unknown(format!("the call has ended early, with {how}")),
            Call::Failed(error) if error.leaves_doubt() => unknown(format!(
                "the modem answers {}; check that it makes voice calls",
                error.in_words()
            )),
            Call::Failed(error) => not_sent(Outcome::Offline, &error.in_words()),
        });
        Ok(())
    }
}

impl Listener for Sms {
    type Address = Target;

    async fn run(&mut self, context: &PortContext<Target>) -> String {
        if let Err(problem) = self.modem.wire.open(self.modem.timeout).await {
            return problem;
        }
        if !std::mem::replace(&mut self.has_loaded, true) {
            self.load_unanswered(context).await;
            context.health(COMPONENT).working();
        }
        let mut backoff = SET_UP_RETRY;
        loop {
            let Err(fault) = self.serve(context).await;
            self.answers.iter_mut().for_each(Answers::give_up);
            if fault.kind == FaultKind::PortLost {
                return fault.detail;
            }
            context.count(Instant::now(), Some(fault.kind));
            context.set_problem(&fault.detail);
            backoff.wait().await;
        }
    }

    async fn close(&mut self) {
        self.answers.iter_mut().for_each(Answers::give_up);
        let _ = self.modem.abort().await;
        self.modem.wire.close().await;
    }
}

impl Drop for Sms {
    /// A port that a reload removes must not leave its alarm standing.
    fn drop(&mut self) {
        self.failing.iter().for_each(|health| health.working());
    }
}
