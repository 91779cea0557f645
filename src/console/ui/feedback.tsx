import type { ComponentChildren, VNode } from "preact";
import { messageOf } from "../lib/format.ts";
import { type Resource, refresh } from "../lib/resource.ts";
import { Button } from "./button.tsx";
import { Icon, type IconName } from "./icon.tsx";

export type Tone = "neutral" | "good" | "warn" | "bad";

const NOTICE_ICONS: Record<Tone, IconName> = { neutral: "info", good: "check", warn: "alert", bad: "alert" };

interface Toned {
  tone?: Tone;
  children?: ComponentChildren;
}

export function Badge({ tone = "neutral", children }: Toned): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Notice({
  tone = "neutral",
  title,
  action,
  children,
}: Toned & { title?: string; action?: VNode }): VNode {
  return (
    <div class={`notice ${tone}`} role={tone === "bad" ? "alert" : "status"}>
      <Icon name={NOTICE_ICONS[tone]} />
      <div>
        {title && <strong>{title}</strong>}
        {children}
      </div>
      {action}
    </div>
  );
}

interface EmptyProps {
  icon: IconName;
  title: string;
  action?: ComponentChildren;
  children?: ComponentChildren;
}

export function Empty({ icon, title, action, children }: EmptyProps): VNode {
  return (
    <div class="empty">
      <Icon name={icon} />
      <h3>{title}</h3>
      {children && <p class="muted">{children}</p>}
      {action}
    </div>
  );
}

export function Failure({ error, retry = refresh }: { error: unknown; retry?: () => unknown }): VNode {
  return (
    <div role="alert">
      <Empty
        icon="alert"
        title="This could not be loaded"
        action={<Button onClick={retry}>Try again</Button>}
      >
        {messageOf(error)}
      </Empty>
    </div>
  );
}

function Skeleton(): VNode {
  return (
    <div class="skeleton" role="progressbar" aria-label="Loading">
      <span />
      <span />
      <span />
    </div>
  );
}

export function Loaded<T>({
  from,
  children,
}: {
  from: Resource<T>;
  children(value: T): ComponentChildren;
}): VNode {
  if (from.state === "loading") return <Skeleton />;
  if (from.state === "failed") return <Failure error={from.error} />;
  return <>{children(from.value)}</>;
}

export function Warnings({ about }: { about: string[] }): VNode {
  return (
    <>
      {[...new Set(about)].map((text) => (
        <Notice key={text} tone="warn">
          {text}
        </Notice>
      ))}
    </>
  );
}
