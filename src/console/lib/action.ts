import { useState } from "preact/hooks";
import { messageOf } from "./format.ts";

export interface Action {
  busy: boolean;
  /** Why the last run failed. */
  error: string | null;
  run(work: () => Promise<unknown>): void;
}

export function useAction(): Action {
  const [busy, setBusy] = useState(false);
  const [error, setError] = useState<string | null>(null);
  function run(work: () => Promise<unknown>): void {
    if (busy) return;
    setBusy(true);
    setError(null);
    work()
      .catch((failure) => setError(messageOf(failure)))
      .finally(() => setBusy(false));
  }
  return { busy, error, run };
}
