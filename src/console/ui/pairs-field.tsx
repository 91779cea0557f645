import type { VNode } from "preact";
import type { Binding } from "../lib/draft.ts";
import { Button } from "./button.tsx";
import { TextField } from "./fields.tsx";

export type Pair = [name: string, value: string];

/** Leaves out rows that were never filled in. Of two with one name the second would silently win, so it throws. */
export function recordOf(pairs: Pair[]): Record<string, string> {
  const filled = pairs.filter(([name, value]) => name || value);
  const repeated = filled.find(([name], index) => filled.findIndex(([other]) => other === name) < index);
  if (repeated) throw new Error(`${repeated[0]} is there twice.`);
  return Object.fromEntries(filled);
}

/** Names with values, a row for each. `noun` is what a row is called, in lower case. */
export function PairsField({ noun, value: pairs, onChange }: Binding<Pair[]> & { noun: string }): VNode {
  return (
    <div class="pairs">
      {pairs.map(([name, value], index) => (
        <fieldset key={index} aria-label={`${noun} ${index + 1}`}>
          <TextField
            label="Name"
            required={value !== ""}
            value={name}
            onChange={(next) => onChange(pairs.with(index, [next, value]))}
          />
          <TextField
            label="Value"
            value={value}
            onChange={(next) => onChange(pairs.with(index, [name, next]))}
          />
          <Button
            kind="quiet"
            icon="trash"
            label={`Remove ${noun} ${index + 1}`}
            onClick={() => onChange(pairs.toSpliced(index, 1))}
          />
        </fieldset>
      ))}
      <div class="row">
        <Button icon="plus" onClick={() => onChange([...pairs, ["", ""]])}>
          Add {noun}
        </Button>
      </div>
    </div>
  );
}
