//! Answers validated requests.

use std::collections::HashMap;
use std::{pin::Pin, sync::Arc};

use a2gw_core::{Caller, Gateway, Outcome, ServiceMeter, WriteResult};
use a2gw_util::clients::Client;
use parking_lot::RwLock;
use tokio::sync::watch;
use tokio_modbus::server::Service;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use crate::identity::identify;
use crate::map::Table;
use crate::unit::Unit;
use crate::validation::INVALID_REQUEST;
use crate::{ModbusConfig, Settings};

const WRITING_FUNCTIONS: [u8; 5] = [5, 6, 15, 16, 23];

/// The units that are served, and the configuration that they were built from.
pub(crate) struct UnitMap {
    pub(crate) config: ModbusConfig,
    units: HashMap<u8, Unit>,
}

impl UnitMap {
    pub(crate) fn new((config, units): &Settings, gateway: &Gateway) -> Self {
        let units = units
            .iter()
            .filter_map(|(id, name)| Some((*id, Unit::new(gateway.find_device(name)?, config))));
        Self { config: config.clone(), units: units.collect() }
    }

    fn unit(&self, id: u8) -> Result<&Unit, ExceptionCode> {
        let unit = match id {
            0 | 255 if self.units.len() == 1 => self.units.values().next(),
            _ => self.units.get(&id),
        };
        unit.ok_or(ExceptionCode::GatewayPathUnavailable)
    }
}

pub(crate) struct Shared {
    pub(crate) unit_map: RwLock<Arc<UnitMap>>,
    /// Write permission is checked against these, as `unit_map` is rebuilt only a moment later.
    pub(crate) settings: watch::Receiver<Settings>,
    pub(crate) gateway: Gateway,
    pub(crate) meter: Arc<ServiceMeter>,
}

impl Shared {
    pub(crate) fn unit_map(&self) -> Arc<UnitMap> {
        Arc::clone(&self.unit_map.read())
    }
}

/// Serves one client's connection.
#[derive(Clone)]
pub(crate) struct Session {
    pub(crate) shared: Arc<Shared>,
    pub(crate) client: Arc<Client>,
}

impl Service for Session {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Result<Response, ExceptionCode>> + Send>>;

    fn call(&self, SlaveRequest { slave, request }: Self::Request) -> Self::Future {
        let session = self.clone();
        Box::pin(async move {
            session.shared.meter.count_message();
            session.answer(slave, request).await.inspect_err(|_| session.shared.meter.count_error())
        })
    }
}

impl Session {
    async fn answer(&self, id: u8, request: Request<'_>) -> Result<Response, ExceptionCode> {
        let unit_map = self.shared.unit_map();
        let unit = unit_map.unit(id);
        let invalid = match &request {
            Request::Custom(INVALID_REQUEST, data) => data.first_chunk().copied(),
            _ => None,
        };
        let function = invalid.map_or(request.function_code().value(), |[function, _]| function);
        if WRITING_FUNCTIONS.contains(&function) && (invalid.is_some() || unit.is_err()) {
            let detail =
                format!("function {function} for unit {id} is malformed, or there is no such unit");
            self.refuse(unit.map_or("", |unit| unit.device.name()), Outcome::Invalid, detail);
        }
        if let Some([_, exception]) = invalid {
            self.shared.meter.count_error();
            // The exception is built here, as tokio-modbus would give it the function
            // `INVALID_REQUEST` instead of the client's.
            let exception = unit.err().map_or(exception, u8::from);
            return Ok(Response::Custom(function | 0x80, vec![exception].into()));
        }
        let unit = unit?;
        let bits = |start, count| {
            unit.read(Table::Bits, start, count).map(|bits| bits.iter().map(|&b| b == 1).collect())
        };
        let registers = |start, count| unit.read(Table::Registers, start, count);
        Ok(match request {
            Request::ReadCoils(start, count) => Response::ReadCoils(bits(start, count)?),
            Request::ReadDiscreteInputs(start, count) => {
                Response::ReadDiscreteInputs(bits(start, count)?)
            }
            Request::ReadHoldingRegisters(start, count) => {
                Response::ReadHoldingRegisters(registers(start, count)?)
            }
            Request::ReadInputRegisters(start, count) => {
                Response::ReadInputRegisters(registers(start, count)?)
            }
            Request::WriteSingleCoil(address, on) => {
                self.write(unit, Table::Bits, address, &[on.into()]).await?;
                Response::WriteSingleCoil(address, on)
            }
            Request::WriteSingleRegister(address, word) => {
                self.write(unit, Table::Registers, address, &[word]).await?;
                Response::WriteSingleRegister(address, word)
            }
            Request::WriteMultipleCoils(start, coils) => {
                let values: Vec<u16> = coils.iter().map(|&on| on.into()).collect();
                self.write(unit, Table::Bits, start, &values).await?;
                Response::WriteMultipleCoils(start, values.len() as u16)
            }
            Request::WriteMultipleRegisters(start, words) => {
                self.write(unit, Table::Registers, start, &words).await?;
                Response::WriteMultipleRegisters(start, words.len() as u16)
            }
            Request::ReadWriteMultipleRegisters(read_start, count, start, words) => {
                // The read is tried first. If it failed after the write, the client would see only an
                // exception, and think that nothing was written.
                registers(read_start, count).inspect_err(|why| {
                    let detail = format!("not sent: the read of function 23 fails ({why})");
                    self.refuse(unit.device.name(), Outcome::Invalid, detail);
                })?;
                self.write(unit, Table::Registers, start, &words).await?;
                Response::ReadWriteMultipleRegisters(registers(read_start, count)?)
            }
            Request::ReadDeviceIdentification(read_code, first) => {
                Response::Custom(function, identify(&unit.device, read_code.value(), first)?.into())
            }
            _ => return Err(ExceptionCode::IllegalFunction),
        })
    }

    fn caller(&self) -> Caller {
        let (settings, peer) = (self.shared.settings.clone(), self.client.peer);
        let denial = move || {
            let (config, _) = &*settings.borrow();
            let not_allowed = "this client is no longer in `allow` under [modbus]";
            config.write_denial().or_else(|| (!config.admits(peer.ip())).then_some(not_allowed))
        };
        Caller::new("modbus", peer)
            .checked_by(denial)
            .unread_since(*self.client.unread_since.lock())
            .splitting()
    }

    fn refuse(&self, device: &str, outcome: Outcome, detail: String) {
        self.shared.gateway.refuse_write(
            &self.caller(),
            device,
            None,
            &WriteResult::new(outcome, detail),
        );
    }

    async fn write(
        &self,
        unit: &Unit,
        table: Table,
        start: u16,
        values: &[u16],
    ) -> Result<(), ExceptionCode> {
        let caller = self.caller();
        let inputs = unit.inputs(table, start, values).inspect_err(|exception| {
            let (outcome, problem) = match exception {
                ExceptionCode::IllegalDataValue => {
                    (Outcome::Invalid, "hold a float that is nearly 0; check `word_order`")
                }
                _ => (Outcome::Forbidden, "are not whole, writable tags"),
            };
            let detail = format!("the {} {table:?} from {start} {problem}", values.len());
            self.refuse(unit.device.name(), outcome, detail.to_lowercase());
        })?;
        if inputs.is_empty() && caller.may_write() {
            return Ok(());
        }
        if self.client.is_disconnected().await {
            let detail = "not sent: the client has closed its connection";
            self.refuse(unit.device.name(), Outcome::Throttled, detail.into());
            return Err(ExceptionCode::ServerDeviceBusy);
        }
        let write = unit.device.write(&caller, &inputs);
        let long_pause = write.long_pause();
        let outcome = tokio::select! {
            result = write.result_or_withdraw(self.client.disconnected()) => result.outcome,
            // A stop on this connection would wait for the action's end, and the client would
            // time out, and trigger the action again.
            () = long_pause => Outcome::Accepted,
        };
        match outcome {
            Outcome::Confirmed | Outcome::Overridden | Outcome::Accepted => Ok(()),
            Outcome::Invalid => Err(ExceptionCode::IllegalDataValue),
            Outcome::Forbidden => Err(ExceptionCode::IllegalDataAddress),
            Outcome::Throttled => Err(ExceptionCode::ServerDeviceBusy),
            Outcome::Offline | Outcome::Unknown => Err(ExceptionCode::GatewayTargetDevice),
            Outcome::Rejected => Err(ExceptionCode::ServerDeviceFailure),
        }
    }
}
