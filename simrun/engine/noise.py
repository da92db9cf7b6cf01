"""The generator of each noise. It is keyed by the run's seed and the block's path, and so by nothing else."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from simrun.engine.step import Stream

# Of numpy.random.SeedSequence: the start and the multiplier of its two hashes, and the two weights of its mixing.
_INTO_POOL, _OUT_OF_POOL, _MIX = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED), (0xCA01F9DD, 0x4973F715)
_POOL_WORDS, _DISCARDED = 4, 12


def _entropy(seeds: Sequence[int], stream: Stream) -> np.ndarray:
    ending = f"\0{stream.block}\0{stream.name}".encode()
    digests = b"".join([hashlib.sha256(b"%d%b" % (seed, ending)).digest() for seed in seeds])
    return np.frombuffer(digests, dtype="<u4").reshape(len(seeds), -1)


def generator(seed: int, stream: Stream) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(_entropy([seed], stream)[0]))


def _keys(key: int, multiplier: int) -> Iterator[tuple[np.uint32, np.uint32]]:
    while True:
        yield np.uint32(key), np.uint32(key := key * multiplier % 2**32)


def _folded(words: np.ndarray) -> np.ndarray:
    return words ^ words >> 16


def _hashed(words: np.ndarray, keys: Iterator[tuple[np.uint32, np.uint32]]) -> np.ndarray:
    mask, factor = next(keys)
    return _folded((words ^ mask) * factor)


def first_states(seeds: Sequence[int], stream: Stream) -> np.ndarray:
    """[run, word]: the state that `generator` starts in, for many seeds at once. NumPy takes 15 us for each."""
    entropy, keys = list(_entropy(seeds, stream).T.astype(np.uint32)), _keys(*_INTO_POOL)
    words = [_hashed(word, keys) for word in entropy[:_POOL_WORDS]] + entropy[_POOL_WORDS:]
    for source in range(len(words)):
        for target in (target for target in range(_POOL_WORDS) if target != source):
            mixed = np.uint32(_MIX[0]) * words[target] - np.uint32(_MIX[1]) * _hashed(words[source], keys)
            words[target] = _folded(mixed)
    keys = _keys(*_OUT_OF_POOL)
    halves = [_hashed(words[index % _POOL_WORDS], keys).astype(np.uint64) for index in range(6)]
    a, b, c = (low | high << 32 for low, high in zip(halves[::2], halves[1::2]))
    for counter in range(1, 1 + _DISCARDED):  # steps of Doty-Humphrey's SFC64
        a, b, c = b ^ b >> 11, c + (c << 3), (c << 24 | c >> 40) + (a + b + counter)
    return np.column_stack([a, b, c, np.full_like(a, 1 + _DISCARDED)])


def restart(source: np.random.Generator, state: np.ndarray) -> None:
    source.bit_generator.state = {"bit_generator": "SFC64", "state": {"state": state}, "has_uint32": 0, "uinteger": 0}
