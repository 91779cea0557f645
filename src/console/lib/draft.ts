import { useState } from "preact/hooks";

export interface Binding<T> {
  value: T;
  onChange(value: T): void;
}

/** Gives the props of a control for one property: `<TextField {...bind("name")} />`. */
export type Binder<T> = <K extends keyof T>(name: K) => Binding<T[K]>;

export function binderOf<T>({ value, onChange }: Binding<T>): Binder<T> {
  return (name) => ({ value: value[name], onChange: (next) => onChange({ ...value, [name]: next }) });
}

/** A form's unsaved values. */
export function useDraft<T>(initial: T): [draft: T, bind: Binder<T>] {
  const [draft, setDraft] = useState(initial);
  const bind: Binder<T> = (name) => ({
    value: draft[name],
    onChange: (next) => setDraft((current) => ({ ...current, [name]: next })),
  });
  return [draft, bind];
}

export function toggled<T>(items: T[], item: T, included: boolean): T[] {
  const others = items.filter((other) => other !== item);
  return included ? [...others, item] : others;
}
