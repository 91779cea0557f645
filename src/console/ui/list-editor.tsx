import type { ComponentChildren, VNode } from "preact";
import { type Binder, type Binding, binderOf } from "../lib/draft.ts";
import { Button } from "./button.tsx";

interface ListEditorProps<T> extends Binding<T[]> {
  /** What one entry is called, in lower case. */
  noun: string;
  blank: T;
  empty: string;
  /** Offers to move entries, where their order matters. */
  ordered?: boolean;
  children(bind: Binder<T>, entry: T): ComponentChildren;
}

/** Edits a list of records, each in a box of its own. */
export function ListEditor<T>({
  value,
  onChange,
  noun,
  blank,
  empty,
  ordered,
  children,
}: ListEditorProps<T>): VNode {
  const move = (entry: T, from: number, to: number): void =>
    onChange(value.toSpliced(from, 1).toSpliced(to, 0, entry));

  return (
    <div class="stack">
      {value.length === 0 && <p class="placeholder">{empty}</p>}
      {value.map((entry, index) => {
        const name = `${noun} ${index + 1}`;
        return (
          <fieldset key={index} class="entry" aria-label={name}>
            <header>
              <h3>{name}</h3>
              {ordered && (
                <>
                  <Button
                    kind="quiet"
                    icon="up"
                    label={`Move ${name} up`}
                    disabled={index === 0}
                    onClick={() => move(entry, index, index - 1)}
                  />
                  <Button
                    kind="quiet"
                    icon="down"
                    label={`Move ${name} down`}
                    disabled={index === value.length - 1}
                    onClick={() => move(entry, index, index + 1)}
                  />
                </>
              )}
              <Button
                kind="quiet"
                icon="trash"
                label={`Remove ${name}`}
                onClick={() => onChange(value.toSpliced(index, 1))}
              />
            </header>
            {children(
              binderOf({ value: entry, onChange: (next) => onChange(value.with(index, next)) }),
              entry,
            )}
          </fieldset>
        );
      })}
      <div class="row">
        <Button icon="plus" onClick={() => onChange([...value, blank])}>
          Add {noun}
        </Button>
      </div>
    </div>
  );
}
