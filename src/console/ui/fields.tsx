import type { ComponentChildren, VNode } from "preact";
import { useId, useState } from "preact/hooks";
import { visibleText } from "../../contract/visible-text.ts";
import { type Binding, toggled } from "../lib/draft.ts";
import { visibleLines } from "../lib/visible.ts";

interface Labelled {
  label: string;
  hint?: ComponentChildren;
}

interface Typed extends Labelled {
  placeholder?: string;
  required?: boolean;
}

interface ControlIds {
  id: string;
  "aria-describedby": string | undefined;
}

/** Keys, names and policies are not prose. */
const VERBATIM = { spellcheck: false, autocapitalize: "off" } as const;

interface FieldProps extends Labelled {
  control(ids: ControlIds): VNode;
  /** The control's text with hidden characters spelled out, if it has any. A control cannot show them. */
  spelledOut?: string | undefined;
}

function Field({ label, hint, control, spelledOut }: FieldProps): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {control({ id, "aria-describedby": hint ? `${id}-hint` : undefined })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
      {spelledOut && <small class="warning key">Has hidden characters: {spelledOut}</small>}
    </div>
  );
}

/** Spelled out, because Preact types an input's attributes by its literal type. */
const INPUT_TYPES = {
  text: { type: "text" },
  password: { type: "password" },
  url: { type: "url" },
  date: { type: "date" },
} as const;

interface TextProps extends Typed, Binding<string> {
  type?: keyof typeof INPUT_TYPES;
  autocomplete?: string;
  suggestions?: readonly string[];
}

export function TextField({ label, hint, onChange, suggestions, type = "text", ...input }: TextProps): VNode {
  const control = (ids: ControlIds): VNode => (
    <>
      <input
        autocomplete="off"
        {...VERBATIM}
        {...ids}
        {...input}
        {...(suggestions ? { list: `${ids.id}-list` } : INPUT_TYPES[type])}
        onInput={(event) => onChange(event.currentTarget.value)}
      />
      {suggestions && (
        <datalist id={`${ids.id}-list`}>
          {suggestions.map((suggestion) => (
            <option key={suggestion} value={suggestion} />
          ))}
        </datalist>
      )}
    </>
  );
  const shown = type === "password" ? input.value : visibleText(input.value);
  return (
    <Field
      label={label}
      hint={hint}
      control={control}
      spelledOut={shown === input.value ? undefined : shown}
    />
  );
}

interface NumberProps extends Typed, Binding<number | null> {
  min?: number;
  max?: number;
  step?: number | "any";
}

/** Empty is null. */
export function NumberField({ label, hint, value, onChange, min = 0, ...input }: NumberProps): VNode {
  const [text, setText] = useState("");
  const parse = (typed: string): number | null => (typed === "" ? null : Number(typed));
  const control = (ids: ControlIds): VNode => (
    <input
      type="number"
      min={min}
      {...ids}
      {...input}
      // "0.0" on the way to "0.05" must stay as typed.
      value={parse(text) === value ? text : (value ?? "")}
      onInput={({ currentTarget }) => {
        setText(currentTarget.value);
        onChange(parse(currentTarget.value));
      }}
    />
  );
  return <Field label={label} hint={hint} control={control} />;
}

export function CodeField({
  label,
  hint,
  onChange,
  ...area
}: Typed & Binding<string> & { rows: number }): VNode {
  const control = (ids: ControlIds): VNode => (
    <textarea
      class="source"
      {...VERBATIM}
      {...ids}
      {...area}
      onInput={(event) => onChange(event.currentTarget.value)}
    />
  );
  const suspect = area.value.split("\n").find((line) => visibleLines(line) !== line);
  return <Field label={label} hint={hint} control={control} spelledOut={suspect && visibleLines(suspect)} />;
}

function linesOf(text: string): string[] {
  return text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);
}

/** A list, one entry a line. */
export function LinesField({ value, onChange, ...field }: Typed & Binding<string[]>): VNode {
  const [text, setText] = useState("");
  const joined = value.join("\n");
  const shown = linesOf(text).join("\n") === joined ? text : joined;
  function type(typed: string): void {
    setText(typed);
    onChange(linesOf(typed));
  }
  return <CodeField {...field} rows={Math.max(2, shown.split("\n").length)} value={shown} onChange={type} />;
}

export type Options<T> = readonly (readonly [value: T, text: string])[];

export function SelectField<T>({
  label,
  hint,
  value,
  onChange,
  options,
}: Labelled & Binding<T> & { options: Options<T> }): VNode {
  function choose(index: number): void {
    const chosen = options[index];
    if (chosen) onChange(chosen[0]);
  }
  const control = (ids: ControlIds): VNode => (
    <select
      {...ids}
      value={options.findIndex(([option]) => option === value)}
      onChange={(event) => choose(event.currentTarget.selectedIndex)}
    >
      {options.map(([, text], index) => (
        <option key={index} value={index}>
          {text}
        </option>
      ))}
    </select>
  );
  return <Field label={label} hint={hint} control={control} />;
}

export function CheckField({ label, hint, value, onChange }: Labelled & Binding<boolean>): VNode {
  return (
    <label class="check">
      <input type="checkbox" checked={value} onChange={(event) => onChange(event.currentTarget.checked)} />
      <span>
        {label}
        {hint && <small>{hint}</small>}
      </span>
    </label>
  );
}

export function ChecksField<T>({
  label,
  hint,
  value,
  onChange,
  options,
}: Labelled & Binding<T[]> & { options: Options<T> }): VNode {
  return (
    <fieldset class="field">
      <legend>{label}</legend>
      <div class="row checks">
        {options.map(([option, text]) => (
          <CheckField
            key={text}
            label={text}
            value={value.includes(option)}
            onChange={(on) => onChange(toggled(value, option, on))}
          />
        ))}
      </div>
      {hint && <small>{hint}</small>}
    </fieldset>
  );
}
