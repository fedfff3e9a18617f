#!/usr/bin/env bash
# Makes results/ again: every fitting baseline and every shipped agent on all suites, and the leaderboard.
# The baselines include the textbook settings of the tuned rules, such as m-lwdf-textbook.
# On the variants too every baseline plays, since the best at home need not be the best there.
# A stopped run resumes. Arguments go to `ofdma evaluate`, as in: tools/make_results.sh --jobs 2
# With REPLAY=1 every result is also replayed, which takes as long again and earns the mark "replayed".
set -euo pipefail
cd "$(dirname "$0")/.."
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
unset OFDMA_SUITE_KEY

policies=(pretrained pretrained-1 pretrained-2 --baselines)
rm -rf results/official  # it is written again from results/.cache, without policies that no longer exist
python -m ofdma_bench evaluate "${policies[@]}" --suite all --out results "$@"

marks=()
if [ "${REPLAY:-0}" = 1 ]; then
    scratch=$(mktemp -d)
    trap 'rm -r "$scratch"' EXIT
    marks=(--marks "$scratch/marks.json")
    python -m ofdma_bench verify results "${policies[@]}" "${marks[@]}" "$@"
fi
python -m ofdma_bench leaderboard results --out results --force ${marks[@]+"${marks[@]}"}
python tools/scenario_pages.py
