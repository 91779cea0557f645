import type { ComponentChildren, VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { messageOf } from "../lib/format.ts";
import { Icon, type IconName } from "./icon.tsx";
import { toast } from "./toast.tsx";

const COPIED_MS = 1500;

export type ButtonKind = "plain" | "primary" | "danger" | "quiet" | "link";

interface Look {
  kind?: ButtonKind;
  icon?: IconName;
  /** For a button that shows only its icon, or whose text does not say which row it acts on. */
  label?: string;
  children?: ComponentChildren;
}

interface ButtonProps extends Look {
  submit?: boolean;
  disabled?: boolean;
  busy?: boolean;
  /** While a returned promise runs the button is busy, and its failure is shown. */
  onClick?: () => unknown;
}

function classOf({ kind = "plain", children }: Look): string {
  return `button ${kind}${children ? "" : " square"}`;
}

export function Button(props: ButtonProps): VNode {
  const [running, setRunning] = useState(false);
  const busy = running || props.busy;

  function click(): void {
    const outcome = busy ? undefined : props.onClick?.();
    if (!(outcome instanceof Promise)) return;
    setRunning(true);
    outcome.catch((error) => toast(messageOf(error), "bad")).finally(() => setRunning(false));
  }

  return (
    <button
      type={props.submit ? "submit" : "button"}
      class={classOf(props)}
      aria-label={props.label}
      title={props.children ? undefined : props.label}
      aria-busy={busy}
      disabled={props.disabled}
      onClick={click}
    >
      {busy ? <span class="spinner" /> : props.icon && <Icon name={props.icon} />}
      {props.children}
    </button>
  );
}

export function LinkButton(props: Look & { href: string; download?: string }): VNode {
  return (
    <a
      class={classOf(props)}
      href={props.href}
      download={props.download}
      aria-label={props.label}
      title={props.children ? undefined : props.label}
    >
      {props.icon && <Icon name={props.icon} />}
      {props.children}
    </a>
  );
}

export function CopyButton({ text, what }: { text: string; what: string }): VNode {
  const [copied, setCopied] = useState(false);
  useEffect(() => {
    const timer = setTimeout(() => setCopied(false), COPIED_MS);
    return () => clearTimeout(timer);
  }, [copied]);

  async function copy(): Promise<void> {
    if (!isSecureContext) throw new Error("Browsers only copy on HTTPS pages. Select the text instead.");
    await navigator.clipboard.writeText(text);
    setCopied(true);
  }

  return (
    <Button
      kind="quiet"
      icon={copied ? "check" : "copy"}
      label={copied ? "Copied" : `Copy ${what}`}
      onClick={copy}
    />
  );
}
