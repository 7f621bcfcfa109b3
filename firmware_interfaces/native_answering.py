"""The flight software's end of plain ticks, in machine code. Anything else goes back to its session."""

from firmware_interfaces.links.native import MAX_TICK, NativeSocket, Packet, receive_packet, send_packet
from firmware_interfaces.messages import COMMANDS, SAMPLES
from firmware_interfaces.signals import Cell, copy_words
from spacemath.clock import Clock
from spacemath.compiled import Floats, Record, Task, kernel, run


class Answering(Record):
    socket: NativeSocket
    request: Packet
    reply: Packet
    flight: Task
    samples: Floats
    commands: Floats
    telemetry: Floats
    has_events: Cell
    owes_reply: bool  # to a tick that it has flown, which has events or has failed


@kernel
def answer_ticks(answering: Answering, clock: Clock) -> None:
    request, reply, commands = answering.request, answering.reply, answering.commands
    answering.owes_reply = False
    while clock.tick < MAX_TICK and receive_packet(answering.socket, request, SAMPLES, clock.tick + 1):
        copy_words(request.body, 0, answering.samples, 0, len(request.body))
        clock.tick, request.length = clock.tick + 1, -1
        run(answering.flight, clock)
        answering.owes_reply = clock.halted or answering.has_events.value != 0.0
        if answering.owes_reply:
            return
        copy_words(commands, 0, reply.body, 0, len(commands))
        copy_words(answering.telemetry, 0, reply.body, len(commands), len(answering.telemetry))
        send_packet(answering.socket, reply, COMMANDS, clock.tick)
