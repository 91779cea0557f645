import type { ComponentChildren, VNode } from "preact";
import { Button } from "../ui/button.tsx";
import { openDialog } from "../ui/dialog.tsx";

export interface SectionProps {
  title: string;
  /** The dialog that edits what the section shows, for someone who may. */
  editor: VNode | false | null | undefined;
  children: ComponentChildren;
}

export function Section({ title, editor, children }: SectionProps): VNode {
  return (
    <section aria-label={title}>
      <div class="row spread">
        <h3>{title}</h3>
        {editor && (
          <Button
            kind="quiet"
            icon="edit"
            label={`Edit ${title.toLowerCase()}`}
            onClick={() => openDialog(editor)}
          />
        )}
      </div>
      {children}
    </section>
  );
}
