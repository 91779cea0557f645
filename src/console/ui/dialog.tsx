// One modal at a time, on the browser's own <dialog>: it traps the focus, closes on Escape and gives it back.

import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { refresh } from "../lib/resource.ts";
import { Store, useStore } from "../lib/store.ts";
import { Button } from "./button.tsx";
import { Form } from "./form.tsx";
import { toast } from "./toast.tsx";

const shown = new Store<VNode | null>(null);

export function openDialog(dialog: VNode): void {
  shown.set(dialog);
}

export function closeDialog(): void {
  shown.set(null);
}

export function DialogHost(): VNode | null {
  return useStore(shown);
}

interface DialogProps {
  title: string;
  wide?: boolean;
  children: ComponentChildren;
}

export function Dialog({ title, wide, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useLayoutEffect(() => {
    const opener = document.activeElement;
    const dialog = element.current;
    dialog?.showModal();
    dialog?.addEventListener("close", closeDialog);
    return () => {
      // The event comes later, and would then close the dialog that follows this one.
      dialog?.removeEventListener("close", closeDialog);
      dialog?.close();
      if (opener instanceof HTMLElement) opener.focus();
    };
  }, []);

  return (
    <dialog ref={element} class={wide ? "dialog wide" : "dialog"} aria-labelledby={titleId}>
      <h2 id={titleId}>{title}</h2>
      {children}
    </dialog>
  );
}

interface FormDialogProps extends DialogProps {
  action: string;
  danger?: boolean;
  /** Gives a message to show, or the dialog that comes next. */
  onSubmit(): Promise<string | VNode>;
}

export function FormDialog({ action, danger, onSubmit, children, ...dialog }: FormDialogProps): VNode {
  async function submit(): Promise<void> {
    const outcome = await onSubmit().finally(refresh);
    if (typeof outcome !== "string") return openDialog(outcome);
    closeDialog();
    toast(outcome);
  }

  return (
    <Dialog {...dialog}>
      <Form
        action={action}
        kind={danger ? "danger" : "primary"}
        onSubmit={submit}
        secondary={<Button onClick={closeDialog}>Cancel</Button>}
      >
        {children}
      </Form>
    </Dialog>
  );
}

interface Question {
  title: string;
  consequence: string;
  action: string;
  /** Gives the message to show afterwards. */
  run(): Promise<string>;
}

/** Asks before something that cannot be undone. */
export function confirmFirst({ title, consequence, action, run }: Question): void {
  openDialog(
    <FormDialog title={title} action={action} danger onSubmit={run}>
      <p class="muted">{consequence}</p>
    </FormDialog>,
  );
}

export function DoneButton(): VNode {
  return (
    <div class="actions">
      <Button kind="primary" onClick={closeDialog}>
        Done
      </Button>
    </div>
  );
}
