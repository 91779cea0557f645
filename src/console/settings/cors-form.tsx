import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { headerWarnings, originWarnings } from "../../contract/setting-warnings.ts";
import { Warnings } from "../ui/feedback.tsx";
import { ChecksField, LinesField, NumberField } from "../ui/fields.tsx";
import { SaveForm } from "../ui/form.tsx";
import { ListEditor } from "../ui/list-editor.tsx";
import { type CorsRule, readCors, writeCors } from "./cors.ts";
import type { DocumentFormProps } from "./document.tsx";

const METHODS = ["GET", "HEAD", "PUT", "POST", "DELETE"].map((method) => [method, method] as const);
const BLANK: CorsRule = {
  id: "",
  origins: [],
  methods: ["GET", "HEAD"],
  headers: [],
  exposed: [],
  maxAge: null,
};

export function CorsForm({ text, save }: DocumentFormProps): VNode {
  const [rules, setRules] = useState(() => readCors(text));
  return (
    <SaveForm what="CORS rules" draft={rules} save={() => save(writeCors(rules))}>
      <ListEditor
        noun="rule"
        blank={BLANK}
        empty="No rules: pages on other sites cannot read this bucket."
        ordered
        value={rules}
        onChange={setRules}
      >
        {(bind) => (
          <>
            <LinesField
              label="Origins"
              hint="One a line. * stands for any."
              placeholder="https://example.com"
              required
              {...bind("origins")}
            />
            <ChecksField label="Methods" options={METHODS} {...bind("methods")} />
            <div class="columns">
              <LinesField label="Allowed headers" {...bind("headers")} />
              <LinesField label="Exposed headers" {...bind("exposed")} />
              <NumberField label="Cache for (seconds)" {...bind("maxAge")} />
            </div>
          </>
        )}
      </ListEditor>
      <Warnings
        about={rules.flatMap(({ origins, headers }) => [
          ...originWarnings(origins),
          ...headerWarnings(headers),
        ])}
      />
    </SaveForm>
  );
}
