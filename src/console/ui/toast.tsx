import type { VNode } from "preact";
import { Store, useStore } from "../lib/store.ts";
import { Icon } from "./icon.tsx";

const SHOWN_MS = { good: 4000, bad: 12_000 };

interface Toast {
  id: number;
  text: string;
  tone: keyof typeof SHOWN_MS;
}

const toasts = new Store<Toast[]>([]);
let lastId = 0;

export function toast(text: string, tone: Toast["tone"] = "good"): void {
  const id = ++lastId;
  toasts.set([...toasts.value.slice(-2), { id, text, tone }]);
  setTimeout(() => toasts.set(toasts.value.filter((other) => other.id !== id)), SHOWN_MS[tone]);
}

export function Toasts(): VNode {
  return (
    <div class="toasts" role="status">
      {useStore(toasts).map(({ id, text, tone }) => (
        <p key={id} class={`toast ${tone}`}>
          <Icon name={tone === "good" ? "check" : "alert"} />
          {text}
        </p>
      ))}
    </div>
  );
}
