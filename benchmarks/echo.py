"""The far end of a bare pyzmq echo: python -m benchmarks.echo ADDRESS REPLY_BYTES. An empty message ends it."""

import sys

import zmq

if __name__ == "__main__":
    with zmq.Context() as context, context.socket(zmq.PAIR) as socket:
        socket.connect(sys.argv[1])
        reply = bytes(int(sys.argv[2]))
        while socket.recv():
            socket.send(reply)
