"""Packets of the binary protocol."""

import struct
from collections import namedtuple

HEADER = struct.Struct(">BBHBBHIIQ")

GET, SET, ADD, REPLACE, DELETE, INCREMENT, DECREMENT, QUIT = range(0x00, 0x08)
FLUSH, GETQ, NOOP, VERSION, GETK, GETKQ, APPEND, PREPEND = range(0x08, 0x10)
STAT, SETQ, ADDQ, REPLACEQ, DELETEQ, INCREMENTQ, DECREMENTQ, QUITQ = range(0x10, 0x18)
FLUSHQ, APPENDQ, PREPENDQ = range(0x18, 0x1B)
TOUCH, GAT, GATQ = range(0x1C, 0x1F)
SASL_LIST, SASL_AUTH, SASL_STEP, GATK, GATKQ = range(0x20, 0x25)

AUTH_ERROR, AUTH_CONTINUE = 0x20, 0x21

Reply = namedtuple("Reply", "opcode status opaque cas extras key value")


def request(opcode, key=b"", value=b"", extras=b"", cas=0, opaque=0):
    body = extras + key + value
    return HEADER.pack(0x80, opcode, len(key), len(extras), 0, 0, len(body), opaque, cas) + body


def read_reply(client):
    magic, opcode, key_size, extras_size, data_type, status, size, opaque, cas = HEADER.unpack(
        client.read(HEADER.size))
    if (magic, data_type) != (0x81, 0):
        raise AssertionError(f"not a reply: magic {magic}, data type {data_type}")
    body = client.read(size)
    return Reply(opcode, status, opaque, cas, body[:extras_size],
                 body[extras_size:extras_size + key_size], body[extras_size + key_size:])


def ask(client, *args, **kwargs):
    client.send(request(*args, **kwargs))
    return read_reply(client)
