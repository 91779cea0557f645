// The scripts know no command or option. They hand the line up to the cursor to `varve`, so they never go out
// of date. It answers with one suggestion a line, and a tab before any description. Without one, files are offered.

export const SCRIPTS = {
  bash: `_varve() {
  local suggestion
  COMPREPLY=()
  while IFS= read -r suggestion; do
    COMPREPLY+=("$suggestion")
  done < <(varve completion bash --line="\${COMP_LINE:0:COMP_POINT}" --word="$2" 2>/dev/null </dev/null)
  if [[ $COMPREPLY == */ ]]; then compopt -o nospace 2>/dev/null; fi
  return 0
}
complete -o default -F _varve varve`,

  zsh: `#compdef varve
_varve() {
  local line word
  local -a described folders
  for line in \${(f)"$(varve completion zsh --line="\${words[1,CURRENT-1]} \${(q)\${(Q)PREFIX}}" 2>/dev/null </dev/null)"}; do
    word=\${line%%$'\\t'*}
    if [[ $line == *$'\\t'* ]]; then described+=("$word:\${line#*$'\\t'}")
    elif [[ $word == */ ]]; then folders+=("$word")
    else compadd -- "$word"
    fi
  done
  (( $#described )) && _describe varve described
  (( $#folders )) && compadd -S '' -a folders
  (( compstate[nmatches] )) || _default
}
if [[ $funcstack[1] == _varve ]]; then _varve "$@"; else compdef _varve varve; fi`,

  fish: `function __varve_complete
    set -l line (commandline -cp | string collect)
    set -l suggestions (varve completion fish --line="$line" 2>/dev/null </dev/null)
    if set -q suggestions[1]
        printf '%s\\n' $suggestions
    else
        __fish_complete_path (commandline -ct)
    end
end
complete -c varve -f -a '(__varve_complete)'`,
};

export type Shell = keyof typeof SCRIPTS;
