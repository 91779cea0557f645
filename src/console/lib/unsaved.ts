// Edits that leaving would lose. The question is the browser's own, since a click or a step back in history
// must be answered at once, also while a dialog is open.

import { useLayoutEffect } from "preact/hooks";

/** Where an edit is held, which says what can lose it. */
export type Holder = "page" | "dialog";

const edits = new Set<{ holder: Holder }>();

/** Makes the browser ask before the tab is closed or reloaded, until the answer is called. */
export function keepTabOpen(): () => void {
  const warn = (event: Event): void => event.preventDefault();
  addEventListener("beforeunload", warn);
  return () => removeEventListener("beforeunload", warn);
}

export function useKeepTabOpen(active: boolean): void {
  useLayoutEffect(() => (active ? keepTabOpen() : undefined), [active]);
}

export function useUnsaved(holder: Holder, changed: boolean): void {
  useKeepTabOpen(changed);
  useLayoutEffect(() => {
    if (!changed) return undefined;
    const edit = { holder };
    edits.add(edit);
    return () => void edits.delete(edit);
  }, [changed]);
}

/** Asks if there are edits in one of these places. */
export function mayDiscard(...holders: Holder[]): boolean {
  const atStake = [...edits].some(({ holder }) => holders.includes(holder));
  return !atStake || confirm("Discard the changes that you have not saved?");
}
