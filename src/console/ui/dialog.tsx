// One modal at a time, on the browser's own <dialog>: it traps the focus, closes on Escape and gives it back.

import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { refresh } from "../lib/resource.ts";
import { Store, useStore } from "../lib/store.ts";
import { mayDiscard, useUnsaved } from "../lib/unsaved.ts";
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
    // Escape cannot always be cancelled, so a dialog that is to stay is opened again.
    const closed = (): void => (mayDiscard("dialog") ? closeDialog() : dialog?.showModal());
    dialog?.addEventListener("close", closed);
    return () => {
      // `close()` fires its event later, and the listener would then close the next dialog.
      dialog?.removeEventListener("close", closed);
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
  /** The form's values. If given, closing the dialog after they changed asks for confirmation. */
  draft?: unknown;
  /** Gives a message to show, or the dialog that comes next. */
  onSubmit(): Promise<string | VNode>;
}

export function FormDialog({ action, danger, draft, onSubmit, children, ...dialog }: FormDialogProps): VNode {
  const [untouched] = useState(JSON.stringify(draft));
  useUnsaved("dialog", JSON.stringify(draft) !== untouched);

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
        secondary={<Button onClick={() => mayDiscard("dialog") && closeDialog()}>Cancel</Button>}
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
