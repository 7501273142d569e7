"""How much memory an executor has for a mapped graph."""

import re

from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster
from imlib.host import usable_memory


def executor_memory(cluster: Cluster) -> int:
    label = "Asking the executors for their memory"
    found = results.each(cluster, label, cluster.slots, lambda _: usable_memory())
    return min([*found, *_granted(cluster)])


def _granted(cluster: Cluster) -> list[int]:
    """Outside the heap. YARN enforces that by watching, so no cgroup need show it."""

    def size(name: str, default: str) -> int:
        text = (cluster.setting(f"spark.executor.{name}") or default).strip().lower()
        found = re.fullmatch(r"(\d+)\s*([kmgtp]?)(b?)", text)
        assert found, "Spark would not have started"
        return int(found[1]) << 10 * "bkmgtp".index(found[2] or found[3] or "m")

    master, overhead = cluster.setting("spark.master") or "", size("memoryOverhead", "0")
    if not overhead:
        if not master.startswith(("yarn", "k8s")):
            return []
        factor = cluster.setting("spark.executor.memoryOverheadFactor")
        if not factor and master != "yarn":  # in cluster mode, Spark sets it to 0.4 for Python jobs
            factor = cluster.setting("spark.kubernetes.memoryOverheadFactor")
        share = float(factor or 0.1)
        overhead = max(int(share * size("memory", "1g")), size("minMemoryOverhead", "384m"))
    return [overhead + size("pyspark.memory", "0")]
