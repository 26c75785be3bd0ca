"""The one collective of an iteration, an allgather of short messages from inside kernels, and the timers around it.

Every rank reads all messages in rank order, so all reach the same sums and choices to the last digit.
"""

from sspar.arrays import Floats
from sspar.compiled.kernel import inlined, subroutine
from sspar.compiled.native import call_allgather, clock, words
from sspar.compiled.struct import Struct

OPERATIONS = ("choose", "btran", "price", "ratio_test", "ftran", "update")
CHOOSE, BTRAN, PRICE, RATIO_TEST, FTRAN, UPDATE = words(len(OPERATIONS))
SCENARIOS, FIRST_STAGE, COMMUNICATION, IMBALANCE = words(4)

# A message begins with its length and the seconds that its sender has worked since the last exchange.
HEADER = 2
# So many numbers go at once. If some rank has more, all send again.
SHORT = 32


class Channel(Struct):
    """`seconds` is by operation and kind of time. On one rank, `received` is `message` itself."""

    rank: int
    ranks: int
    allgather: int
    datatype: int
    communicator: int
    message: Floats
    length: int
    received: Floats
    stride: int
    seconds: Floats
    lap_at: float
    exchanged_at: float


@subroutine
def lap(channel: Channel, operation: int, kind: int) -> None:
    """Charge the time since the last lap."""
    now = clock()
    channel.seconds[operation, kind] += now - channel.lap_at
    channel.lap_at = now


@inlined
def post(channel: Channel, number: float) -> None:
    channel.message[HEADER + channel.length] = number
    channel.length += 1


@subroutine
def exchange(channel: Channel, operation: int) -> None:
    """Collective: send what was posted. The wait for the slowest rank is imbalance, and the rest communication."""
    lap(channel, operation, SCENARIOS)
    message, received = channel.message, channel.received
    busy = channel.lap_at - channel.exchanged_at
    message[0], message[1] = channel.length, busy
    channel.length = 0
    if channel.ranks == 1:
        return
    stride, longest, slowest = 0, SHORT, 0.0
    while stride < longest:
        stride = longest
        call_allgather(
            channel.allgather, message.ctypes.data, received.ctypes.data, stride, channel.datatype, channel.communicator
        )
        for rank in range(channel.ranks):
            longest = max(longest, HEADER + int(received[rank * stride]))
            slowest = max(slowest, received[rank * stride + 1])
    now = clock()
    waited = min(slowest - busy, now - channel.lap_at)
    channel.seconds[operation, IMBALANCE] += waited
    channel.seconds[operation, COMMUNICATION] += now - channel.lap_at - waited
    channel.stride = stride
    channel.lap_at = now
    channel.exchanged_at = now


@inlined
def length_from(channel: Channel, rank: int) -> int:
    return int(channel.received[rank * channel.stride])


@inlined
def read(channel: Channel, rank: int, place: int) -> float:
    return channel.received[rank * channel.stride + HEADER + place]


@inlined
def winner(channel: Channel, place: int) -> int:
    """The first rank with the largest number at `place`."""
    best = 0
    for rank in range(1, channel.ranks):
        if read(channel, rank, place) > read(channel, best, place):
            best = rank
    return best


@inlined
def largest(channel: Channel, place: int) -> float:
    return read(channel, winner(channel, place), place)


@inlined
def total(channel: Channel, place: int) -> float:
    result = 0.0
    for rank in range(channel.ranks):
        result += read(channel, rank, place)
    return result
