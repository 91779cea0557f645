import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Rule } from "../../contract/access.ts";
import { loadBuckets } from "../buckets/load.ts";
import type { Binding } from "../lib/draft.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { ChecksField, LinesField, SelectField, TextField } from "../ui/fields.tsx";
import { ListEditor } from "../ui/list-editor.tsx";
import { PRESETS } from "./presets.ts";

const EFFECTS = [
  ["Allow", "Allow"],
  ["Deny", "Deny"],
] as const;

const WORDS = [
  ["read", "Read"],
  ["list", "List"],
  ["write", "Write"],
  ["delete", "Delete"],
  ["admin", "Manage"],
  ["*", "Everything"],
] as const;

const BLANK: Rule = { effect: "Allow", actions: ["read", "list"], resources: [] };

function isWord(action: string): boolean {
  return WORDS.some(([word]) => word === action);
}

function RuleFields({
  effect,
  actions,
  resources,
}: {
  effect: Binding<Rule["effect"]>;
  actions: Binding<string[]>;
  resources: Binding<string[]>;
}): VNode {
  const words = actions.value.filter(isWord);
  const named = actions.value.filter((action) => !isWord(action));
  return (
    <>
      <div class="rule-head">
        <SelectField label="Effect" options={EFFECTS} {...effect} />
        <ChecksField<string>
          label="Actions"
          options={WORDS}
          value={words}
          onChange={(next) => actions.onChange([...next, ...named])}
        />
      </div>
      <div class="columns">
        <LinesField
          label="Resources"
          hint="One a line, as bucket/key. * matches anything."
          placeholder="releases/nightly/*"
          required
          {...resources}
        />
        <LinesField
          label="More actions"
          hint="S3's names, one a line."
          placeholder="s3:CreateBucket"
          value={named}
          onChange={(next) => actions.onChange([...new Set([...words, ...next])])}
        />
      </div>
    </>
  );
}

export function RuleEditor({ value, onChange }: Binding<Rule[]>): VNode {
  const [place, setPlace] = useState("");
  const buckets = readyValue(useResource(loadBuckets));
  return (
    <>
      <div class="presets">
        <TextField
          label="Add a preset for"
          placeholder="All buckets, or bucket/folder"
          suggestions={buckets?.map(({ name }) => name)}
          value={place}
          onChange={setPlace}
        />
        {PRESETS.map(({ name, rule }) => (
          <Button key={name} onClick={() => onChange([...value, rule(place)])}>
            {name}
          </Button>
        ))}
      </div>
      <ListEditor
        noun="rule"
        blank={BLANK}
        empty="No rules yet. What no rule allows is denied."
        value={value}
        onChange={onChange}
      >
        {(bind) => (
          <RuleFields effect={bind("effect")} actions={bind("actions")} resources={bind("resources")} />
        )}
      </ListEditor>
    </>
  );
}
