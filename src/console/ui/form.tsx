import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { useAction } from "../lib/action.ts";
import { refresh } from "../lib/resource.ts";
import { useUnsaved } from "../lib/unsaved.ts";
import { Button, type ButtonKind } from "./button.tsx";
import { Notice } from "./feedback.tsx";
import { toast } from "./toast.tsx";

interface FormProps {
  /** The text of the submit button. */
  action: string;
  kind?: ButtonKind;
  secondary?: ComponentChildren;
  children: ComponentChildren;
  onSubmit(): Promise<unknown>;
}

/** A failure is shown above the buttons, and what was typed stays. */
export function Form({ action, kind = "primary", secondary, children, onSubmit }: FormProps): VNode {
  const { busy, error, run } = useAction();
  function submit(event: Event): void {
    event.preventDefault();
    run(onSubmit);
  }

  return (
    <form class="form" onSubmit={submit}>
      {children}
      {error && <Notice tone="bad">{error}</Notice>}
      <div class="actions">
        {secondary}
        <Button submit kind={kind} busy={busy}>
          {action}
        </Button>
      </div>
    </form>
  );
}

interface SettingProps {
  title: string;
  about: ComponentChildren;
  children: ComponentChildren;
}

/** A part of a settings page: what it is on the left, its controls on the right. */
export function Setting({ title, about, children }: SettingProps): VNode {
  return (
    <section class="setting" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <p class="muted">{about}</p>
      </header>
      <div class="stack">{children}</div>
    </section>
  );
}

interface SaveFormProps {
  /** As in "Saved the quota." */
  what: string;
  /** What the controls hold, to tell whether it differs from what was saved. */
  draft: unknown;
  children: ComponentChildren;
  /** Asked first. False leaves the draft unsaved. */
  agrees?(): Promise<boolean>;
  save(): Promise<unknown>;
}

export function SaveForm({ what, draft, agrees, save, children }: SaveFormProps): VNode {
  const current = JSON.stringify(draft);
  const [saved, setSaved] = useState(current);
  const changed = current !== saved;
  useUnsaved("page", changed);

  async function submit(): Promise<void> {
    if (agrees && !(await agrees())) return;
    await save();
    setSaved(current);
    refresh();
    toast(`Saved the ${what}.`);
  }

  return (
    <Form
      action="Save"
      kind={changed ? "primary" : "plain"}
      secondary={changed && <small>Not saved yet</small>}
      onSubmit={submit}
    >
      {children}
    </Form>
  );
}
