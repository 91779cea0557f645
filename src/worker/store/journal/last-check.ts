// What this isolate remembers of its last comparison of the index with R2. watch.ts uses it to decide when to compare
// again: an index at an earlier piece than this isolate has seen may have been rolled back.

interface LastCheck {
  checkedAt: number;
  /** The piece that the index was at when this isolate last read its position, or shipped. */
  piece: number;
}

const lastChecks = new WeakMap<R2Bucket, LastCheck>();

/** Undefined until this isolate's first check. */
export function lastCheck(r2: R2Bucket): Readonly<LastCheck> | undefined {
  return lastChecks.get(r2);
}

export function rememberCheck(r2: R2Bucket, check: LastCheck): void {
  lastChecks.set(r2, check);
}

/** Does not count as a check, so it does nothing before the first one. */
export function rememberPiece(r2: R2Bucket, piece: number): void {
  const check = lastChecks.get(r2);
  if (check) check.piece = piece;
}
