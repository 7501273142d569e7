"""Runs SUBSIM and pynetim on a graph, each in a process of its own. Seeds are imlib's numbers."""

import multiprocessing
import os
import re
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks import cases


@dataclass(frozen=True)
class Run:
    seconds: float
    seeds: np.ndarray | None = None  # None if it was stopped
    sets_a_second: float | None = None


class Subsim:
    """Its times are those that it prints, which leave out loading."""

    def __init__(self, binary, case, folder):
        self._line, self._folder = [binary, "-gname=graph", f"-dir={folder}"], Path(folder)
        sources, targets, _ = cases.arcs(case)
        with (self._folder / "graph").open("wb") as file:
            file.write(f"{cases.graph(case).num_nodes} {len(sources)}\n".encode())
            spaced = pyarrow.csv.WriteOptions(include_header=False, delimiter=" ")
            pyarrow.csv.write_csv(pa.table([sources, targets], ["s", "t"]), file, spaced)
        self._call("-func=format", "-pdist=wc")

    def _call(self, *flags):
        return subprocess.check_output([*self._line, *flags], text=True, cwd=self._folder)

    def top(self, k, epsilon):
        time.sleep(1)  # it takes its seed from the clock's second
        said = self._call("-func=im", f"-seedsize={k}", f"-eps={epsilon}", "-outpath=out")
        seconds, sampling, sets = (
            float(re.findall(pattern + r"\s*([\d.e+-]+)", said)[-1])
            for pattern in (", time:", "RR sets and greedy:", r"\|#RR sets:")
        )
        (seeds,) = (self._folder / "out" / "seed").iterdir()
        return Run(seconds, np.array(seeds.read_text().split(), int), sets / sampling)


def _run_imm(arcs, k, pipe):
    import pynetim

    sources, targets, probabilities = (column.tolist() for column in arcs)
    edges = list(zip(sources, targets, strict=True))
    graph = pynetim.IMGraph(edges, weights=probabilities, directed=True, renumber=False)
    pipe.send("loaded")
    started = time.process_time()
    seeds = pynetim.IMMAlgorithm(graph, "IC", epsilon=0.1, random_seed=0).run(k)
    pipe.send(Run(time.process_time() - started, np.array(list(seeds))))


def imm(case, k, patience):
    """pynetim's IMM at ε = 0.1, stopped after `patience` seconds."""
    context = multiprocessing.get_context("spawn")
    here, there = context.Pipe()
    process = context.Process(target=_run_imm, args=(cases.arcs(case), k, there))
    process.start()
    there.close()
    try:
        here.recv()
        return here.recv() if here.poll(patience) else Run(patience)
    finally:
        process.kill()
        process.join()


def pac_im(binary, graph, level, k):
    """On one core with 256 worlds. It picks twice, so one of its own timings is taken off."""
    friends = graph.friends_of(np.arange(graph.num_nodes))
    users, arcs = graph.num_nodes, len(friends.values)
    head = np.array([users, arcs, 8 * (users + 4) + 4 * arcs, *friends.offsets], np.uint64)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "graph_sym.bin")
        file.write_bytes(head.tobytes() + friends.values.astype(np.uint32).tobytes())
        line = [binary, file, "-k", k, "-R", 256, "-UIC", level, "-t", 1]
        before, started = os.times(), time.perf_counter()
        said = subprocess.check_output([*map(str, line)], text=True)
        after, wall = os.times(), time.perf_counter() - started
    extra = sum(map(float, re.findall(r"(?:sketch|select) time ([\d.]+)", said)[:2]))
    cpu = sum(after[2:4]) - sum(before[2:4])
    return Run(cpu * (1 - extra / wall), np.array(said.rpartition("seeds:")[2].split(), int))
