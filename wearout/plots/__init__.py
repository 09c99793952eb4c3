"""Pictures of a version. Only `kinds.plot` loads matplotlib, so a process that draws nothing never pays for it."""
