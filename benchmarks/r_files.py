"""The time of `ipmfit check` on a forest census that R has saved, against R's own `load`.

    python benchmarks/r_files.py [STEMS]

R simulates two censuses with the columns of a ForestGEO stem table. Times are CPU times, and that of `check` includes
starting Python. The target is five times R's, plus two seconds. Needs Rscript, and Linux or macOS.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

SIMULATE = """
set.seed(1)
n <- as.integer(commandArgs(TRUE))
size <- exp(rnorm(n, 3.5, 0.8))
first <- sample(1:2, n, TRUE, c(0.75, 0.25))
dies <- first == 1 & runif(n) < 0.15
stems <- data.frame(
  treeID = seq_len(n) %/% 2L, stemID = seq_len(n), tag = 10000 + seq_len(n) %/% 2, StemTag = 1 + seq_len(n) %% 2,
  sp = sample(paste0("sp", 1:70), n, TRUE), quadrat = sprintf("%04d", sample(640, n, TRUE)),
  gx = round(runif(n, 0, 400), 1), gy = round(runif(n, 0, 640), 1)
)
for (census in 1:2) {
  status <- ifelse(first > census, "P", ifelse(dies & census == 2, "D", "A"))
  day <- as.Date("2013-03-01") + 1826 * (census - 1) + sample(200, n, TRUE)
  size <- size * exp(rnorm(n, 0.1, 0.05))
  stem <- cbind(stems,
    MeasureID = sample(n), CensusID = factor(census, 1:3), dbh = ifelse(status == "A", sprintf("%.1f", size), "NULL"),
    hom = "1.30", ExactDate = day, DFstatus = c(A = "alive", D = "dead", P = "prior")[status],
    codes = sample(c("M", "S", "M;I"), n, TRUE), date = paste(as.integer(day) + 3653), status = status, row.names = NULL
  )
  save(stem, file = paste0("stem", census, ".rdata"))
}
"""
LOAD = 'cat(sum(system.time(for (file in Sys.glob("*.rdata")) load(file))[1:2]))'
ANALYSIS = """
census:
  files: stem*.rdata
  layout: long
  step: 5
  where: status != "P"
  columns: {id: stemID, year: ExactDate, size: log(dbh), alive: status == "A"}
"""


def seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    stems = sys.argv[1] if len(sys.argv) > 1 else "72555"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "simulate.R").write_text(SIMULATE)
        Path(folder, "forest.yaml").write_text(ANALYSIS)
        subprocess.run(["Rscript", "simulate.R", stems], cwd=folder, check=True)
        load = float(subprocess.check_output(["Rscript", "-e", LOAD], cwd=folder))
        start = seconds_of_children()
        subprocess.check_output([sys.executable, "-m", "ipmfit", "check", "forest.yaml"], cwd=folder)
        check = seconds_of_children() - start
    print(f"{'stems':>8} {'R load, s':>10} {'target, s':>10} {'check, s':>10}")
    print(f"{int(stems):>8,} {load:>10.2f} {5 * load + 2:>10.2f} {check:>10.2f}")


if __name__ == "__main__":
    main()
