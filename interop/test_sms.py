"""Messages in both directions, with smspdudecoder as the modem's codec."""

import re
import socket
import threading
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from io import StringIO

import pytest
from smspdudecoder.codecs import GSM, UCS2
from smspdudecoder.elements import Date, Number
from smspdudecoder.fields import SMSDeliver, SMSSubmit

from peers import eventually

PHONE = "+4917123456789"
COMMANDS = ["Heater ON", "Öl @ 5€ {ß}_£", "Пуск °", "abc", "wxyz", "mnop~"]
ANSWERS = {"AT+CPIN?": "+CPIN: READY", "AT+CSQ": "+CSQ: 5,0", "AT+CEREG?": "+CEREG: 0,5"}


class Modem:
    """A modem that is registered only on LTE, and answers each message with OK."""

    def __init__(self, server):
        self.memory, self.sent, self.line = {}, [], None
        threading.Thread(target=self.serve, args=[server], daemon=True).start()

    def deliver(self, text, time):
        try:
            coding, data = 0, GSM.encode(text)
            length = len(text) + sum(character in "^{}\\[~]|€" for character in text)
        except ValueError:
            coding, data = 8, UCS2.encode(text)
            length = len(data) // 2
        sender = f"{len(PHONE) - 1:02X}91{Number.encode(PHONE[1:])}"
        pdu = f"079194710167000004{sender}00{coding:02X}{Date.encode(time)}{length:02X}{data}"
        # smspdudecoder reads seven padding bits as an "@".
        assert SMSDeliver.decode(StringIO(pdu))["user_data"]["data"] in (text, f"{text}@")
        self.memory[1] = pdu
        self.line.sendall(b'\r\n+CMTI: "SM",1\r\n')

    def serve(self, server):
        self.line, _ = server.accept()
        pending = ""
        with suppress(ConnectionError):
            while more := self.line.recv(1024).decode():
                *commands, pending = re.split("[\r\x1a\x1b]", pending + more)
                for command in filter(None, commands):
                    self.line.sendall(self.answer(command).encode())

    def answer(self, command):
        name, _, argument = command.partition("=")
        lines = ANSWERS.get(command, "")
        if name == "AT+CMGS":
            self.length = int(argument)
            return "\r\n> "
        if name == "AT+CMGL":
            lines = "".join(f"+CMGL: {i},0,,0\r\n{pdu}\r\n" for i, pdu in list(self.memory.items()))
        elif name == "AT+CMGD":
            del self.memory[int(argument)]
        elif not command.startswith("AT"):
            self.sent.append(
                (SMSSubmit.decode(StringIO(command)), len(command) // 2 - 1 - self.length)
            )
            self.deliver("OK", datetime.now(UTC))
        return f"\r\n{lines}\r\nOK\r\n"


@pytest.fixture
def site(lab):
    with socket.create_server(("127.0.0.1", 0)) as server:
        tags = [
            f'c{i} = {{ address = "smr:{text}", writable = true }}'
            for i, text in enumerate(COMMANDS)
        ]
        more = f"""
            [ports.modem]
            driver = "alpha2-sms"
            path = "tcp://127.0.0.1:{server.getsockname()[1]}"
            [devices.far]
            port = "modem"
            modbus_unit = 2
            phone = "{PHONE}"
            password = "0043"
            [devices.far.tags]
            screen = "display"
        """
        modem, gateway = Modem(server), lab.gateway(more + "\n".join(tags))
        gateway.process.find("(online device=far)")
        yield modem, gateway


def test_each_command_is_one_message_in_the_gsm_alphabet_or_ucs2(site):
    modem, gateway = site
    for index in range(len(COMMANDS)):
        result = gateway.curl(
            f"/api/v1/devices/far/tags/c{index}", "-X", "PUT", "-d", '{"value": true}'
        )
        assert result["outcome"] == "accepted"
    for (message, length_error), command in zip(modem.sent, COMMANDS, strict=True):
        assert message["user_data"]["data"] == f"0043.{command}" and length_error == 0
        assert message["dcs"]["encoding"] == ("ucs2" if "Пуск" in command else "gsm")
        assert message["recipient"]["number"] == PHONE[1:]
        assert message["recipient"]["toa"]["ton"] == "international"
        assert message["vp"] == 0 and message["header"]["vpf"] == 2


def test_displays_arrive_with_every_character_and_their_time(site):
    modem, gateway = site
    alphabet = "".join(c for c in GSM.ALPHABET if c not in "\n\r\x1b") + "^{}\\[~]|€"
    screens = [alphabet[at : at + 48] for at in range(0, len(alphabet), 48)]
    for index, text in enumerate([*screens, "x" * 47, "@" * 48, "Котёл 61.5°C"]):
        zone = timezone(timedelta(minutes=[345, -210, 0][index % 3]))
        time = datetime.now(zone).replace(microsecond=0) - timedelta(seconds=100 - index)
        modem.deliver(text, time)
        eventually(lambda: not modem.memory)
        sample = gateway.curl("/api/v1/devices/far/tags/screen")
        assert sample["value"].replace("\n", "") == text.ljust(48)
        assert (datetime.fromisoformat(sample["time"]), sample["quality"]) == (time, "good")
