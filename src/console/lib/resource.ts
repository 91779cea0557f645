// How pages load data. `useResource` keeps no cache: after any change, `refresh` reloads everything on the
// screen.

import { useEffect, useState } from "preact/hooks";
import { isClientError } from "../../client/index.ts";
import { Store, useStore } from "./store.ts";

const POLL_MS = 3000;

export type Resource<T> =
  { state: "loading" } | { state: "failed"; error: unknown } | { state: "ready"; value: T };

const revision = new Store(0);

/** Reloads whatever is on the screen, which stays there meanwhile. Called after every change. */
export function refresh(): void {
  revision.set(revision.value + 1);
}

function isTransient(error: unknown): boolean {
  return isClientError(error, "NetworkError", "ServiceUnavailable", "SlowDown");
}

/** For a load that takes many requests. */
interface Loading<T> {
  /** Aborted once the result is no longer wanted. */
  signal: AbortSignal;
  /** Shows a result so far, unless a whole one is on the screen. */
  showMeanwhile(value: T): void;
}

/** Loads again when `inputs` change, on `refresh`, and every few seconds for as long as `unsettled` holds. */
export function useResource<T>(
  load: (loading: Loading<T>) => Promise<T>,
  inputs: unknown[] = [],
  unsettled?: (value: T) => boolean,
): Resource<T> {
  const identity = JSON.stringify(inputs);
  const [latest, setLatest] = useState<{ identity: string; resource: Resource<T>; partial?: true } | null>(
    null,
  );

  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    let shown = latest?.identity === identity && latest.resource.state === "ready" && !latest.partial;
    let timer: ReturnType<typeof setTimeout> | undefined;
    function showMeanwhile(value: T): void {
      if (!shown && !signal.aborted)
        setLatest({ identity, resource: { state: "ready", value }, partial: true });
    }
    async function attempt(): Promise<void> {
      try {
        const value = await load({ signal, showMeanwhile });
        if (signal.aborted) return;
        setLatest({ identity, resource: { state: "ready", value } });
        shown = true;
        if (unsettled?.(value)) timer = setTimeout(attempt, POLL_MS);
      } catch (error) {
        if (signal.aborted) return;
        // A transient failure must not replace a form that someone is filling in, so keep it and retry.
        if (shown && isTransient(error)) timer = setTimeout(attempt, POLL_MS);
        else setLatest({ identity, resource: { state: "failed", error } });
      }
    }
    void attempt();
    return () => {
      controller.abort();
      clearTimeout(timer);
    };
  }, [identity, useStore(revision)]);

  return latest?.identity === identity ? latest.resource : { state: "loading" };
}

export function readyValue<T>(resource: Resource<T>): T | undefined {
  return resource.state === "ready" ? resource.value : undefined;
}
