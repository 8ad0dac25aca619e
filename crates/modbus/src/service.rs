//! Answers vetted requests.

use std::collections::HashMap;
use std::{pin::Pin, sync::Arc};

use a2gw_core::{Caller, Outcome};
use tokio_modbus::server::Service;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use crate::clients::Client;
use crate::map::Table;
use crate::unit::Unit;
use crate::vetting::FAILED_REQUEST;

/// One client's conversation.
#[derive(Clone)]
pub(crate) struct Session {
    pub(crate) units: Arc<HashMap<u8, Unit>>,
    pub(crate) client: Arc<Client>,
    pub(crate) caller: Caller,
}

impl Service for Session {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Result<Response, ExceptionCode>> + Send>>;

    fn call(&self, SlaveRequest { slave, request }: Self::Request) -> Self::Future {
        let session = self.clone();
        Box::pin(async move { session.answer(slave, request).await })
    }
}

impl Session {
    async fn answer(&self, id: u8, request: Request<'_>) -> Result<Response, ExceptionCode> {
        let unit = self.unit(id);
        if let Request::Custom(FAILED_REQUEST, data) = &request
            && let [function, exception] = **data
        {
            // tokio-modbus would put the stand-in's function code into an exception of its own.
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
            _ => return Err(ExceptionCode::IllegalFunction),
        })
    }

    fn unit(&self, id: u8) -> Result<&Unit, ExceptionCode> {
        let unit = match id {
            0 | 255 if self.units.len() == 1 => self.units.values().next(),
            _ => self.units.get(&id),
        };
        unit.ok_or(ExceptionCode::GatewayPathUnavailable)
    }

    async fn write(
        &self,
        unit: &Unit,
        table: Table,
        start: u16,
        values: &[u16],
    ) -> Result<(), ExceptionCode> {
        let inputs = unit.inputs(table, start, values)?;
        if inputs.is_empty() && self.caller.may_write() {
            return Ok(());
        }
        let outcome = tokio::select! {
            biased;
            result = unit.device.write(&self.caller, &inputs).result() => result.outcome,
            () = self.client.gone() => Outcome::Unknown,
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
