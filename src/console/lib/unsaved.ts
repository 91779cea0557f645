// Asks before unsaved edits are lost. It uses the browser's `confirm`, because a click or a step in history
// needs a synchronous answer, and one of the console's own dialogs may be open.

import { useLayoutEffect } from "preact/hooks";

/** An edit in a dialog is lost by any navigation. One in a page is lost only when the path changes. */
export type Holder = "page" | "dialog";

const edits = new Set<{ holder: Holder }>();

/** Makes the browser ask before the tab is closed or reloaded, until the returned function is called. */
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
