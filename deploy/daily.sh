#!/usr/bin/env bash
# One day's work on weekly campaigns: daily.sh DATA FIRST_MONDAY SUBMIT...
# It carries on those that still run, plans a new one on Mondays, and exports their open offers.
# SUBMIT... is the command that runs a job. Set TODAY to make up for another day.
set -euo pipefail
data=$1 first=$2 today=${TODAY:-$(date -u +%F)}
shift 2
jobs=$(dirname "$0")/../jobs
terms=$(dirname "$0")/../conf/weekly.toml
this_monday=$(date -ud "$today -$(($(date -ud "$today" +%u) - 1)) days" +%F)

# A campaign's coupons work for eight weeks, and the ninth sees the last of them expire.
for weeks in {8..0}; do
    monday=$(date -ud "$this_monday -$weeks weeks" +%F)
    campaign=$data/campaigns/$monday
    if [[ $monday < $first ]]; then
        continue
    elif [[ $monday == "$today" ]]; then
        "$@" "$jobs/plan.py" "$data/edges" --accessible "$data/accessible.csv" --config "$terms" \
            --exclude "$data/unsubscribed.csv" --skip-unknown --scratch "$data/scratch" \
            --start "$monday" --beside "$data/campaigns" --out "$campaign"
    else
        "$@" "$jobs/next.py" "$campaign" --as-of "$today" --redeemed "$data/redeemed.csv" \
            --opted-out "$data/unsubscribed.csv" --skip-unknown --scratch "$data/scratch"
    fi
    "$@" "$jobs/export.py" "$campaign" --scratch "$data/scratch" --out "$campaign/mail.csv"
done
