import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { MappingRule, MappingRules, Provider } from "../../contract/sign-in.ts";
import { GroupPicker } from "../access/group-picker.tsx";
import { get, send } from "../lib/api.ts";
import { useResource } from "../lib/resource.ts";
import { Loaded } from "../ui/feedback.tsx";
import { CheckField, type Options, SelectField, TextField } from "../ui/fields.tsx";
import { SaveForm, Setting } from "../ui/form.tsx";
import { ListEditor } from "../ui/list-editor.tsx";
import { MappingPreview } from "./mapping-preview.tsx";
import { loadProviders } from "./providers-tab.tsx";

const ROUTE = ["admin", "mapping-rules"];
const BLANK: MappingRule = {
  provider: null,
  match: "email_domain",
  claim: "email",
  value: "",
  groups: [],
  stop: false,
};
const MATCHES = [
  ["email_domain", "Is in the domain"],
  ["exact", "Equals"],
  ["glob", "Matches the pattern"],
] as const;
const EXAMPLES = { email_domain: "example.com", exact: "engineering", glob: "team-*" };

function Mappings({ saved, providers }: { saved: MappingRule[]; providers: Provider[] }): VNode {
  const [rules, setRules] = useState(saved);
  const providerOptions: Options<string | null> = [
    [null, "Any provider"],
    ...providers.map(({ id, name }) => [id, name] as const),
  ];
  return (
    <>
      <Setting
        title="Mapping rules"
        about="Read from the top at every sign-in. Each rule that matches adds its groups. An e-mail address counts only if it is verified."
      >
        <SaveForm what="mapping rules" draft={rules} save={() => send("PUT", ROUTE, { rules })}>
          <ListEditor
            noun="rule"
            blank={BLANK}
            empty="No rules: people who sign in join no group."
            ordered
            value={rules}
            onChange={setRules}
          >
            {(bind, { match }) => (
              <>
                <div class="columns">
                  <TextField
                    label="Claim"
                    required
                    suggestions={["email", "groups", "roles", "hd", "sub"]}
                    {...bind("claim")}
                  />
                  <SelectField label="Match" options={MATCHES} {...bind("match")} />
                  <TextField label="Value" placeholder={EXAMPLES[match]} required {...bind("value")} />
                </div>
                <SelectField label="For sign-ins through" options={providerOptions} {...bind("provider")} />
                <GroupPicker label="Adds to" {...bind("groups")} />
                <CheckField label="Skip the later rules if this one matches" {...bind("stop")} />
              </>
            )}
          </ListEditor>
        </SaveForm>
      </Setting>
      <Setting title="Preview" about="Tries the rules above, saved or not, on the claims of an ID token.">
        <MappingPreview rules={rules} providers={providerOptions} />
      </Setting>
    </>
  );
}

export function MappingsTab(): VNode {
  const loaded = useResource(() => Promise.all([get<MappingRules>(ROUTE), loadProviders()]));
  return (
    <div class="settings">
      <Loaded from={loaded}>
        {([{ rules }, providers]) => <Mappings saved={rules} providers={providers} />}
      </Loaded>
    </div>
  );
}
