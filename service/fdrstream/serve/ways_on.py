"""The safe ways on that refusals name. docs/failures.md has them in full."""

REBUILD = (
    "Stop every instance and run `fdrstream state rebuild`, which restores the state from the "
    "published decisions (add --replace if some state is left, and --from FILE if you have an "
    "export and early decisions are gone). Or start again on purpose with a new kafka.group and "
    "a new kafka.output_topic, which gives every stream a new error budget and tests again all "
    "that the input holds"
)
MOVE = (
    "stop every instance, run `fdrstream state export FILE`, then `fdrstream state import FILE "
    "--group NEW --start WHERE`, where WHERE is the first result not yet tested"
)
REPAIR = "`fdrstream repair` lists transactions that hang, and `fdrstream repair --apply` ends them"
