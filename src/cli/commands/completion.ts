import { Argument, type Command, Option } from "commander";
import { SCRIPTS, type Shell } from "../completion/scripts.ts";
import { suggest } from "../completion/suggest.ts";
import type { Context } from "../context.ts";
import { shellWords, unquote } from "../shell-words.ts";

interface CompletionFlags {
  line?: string;
  word?: string;
}

const SETUP = `
To turn it on:
  bash  add to ~/.bashrc:  eval "$(varve completion bash)"
  zsh   add to ~/.zshrc, after compinit:  eval "$(varve completion zsh)"
  fish  varve completion fish > ~/.config/fish/completions/varve.fish`;

/** Marks the cursor, so that a line which ends in a space ends in an empty word. */
const CURSOR = "\0";

/**
 * Bash replaces only `piece`, which is what follows the last `:`, `=` or open quote, and inserts the text as it
 * is. So a suggestion is cut to that piece, and escaped to suit the quote that is open.
 */
function forBash(suggestion: string, typed: string, line: string, piece: string): string {
  const opening = line.at(-piece.length - 1) ?? "";
  const quote = /["']/.test(opening) ? opening : "";
  const text = suggestion.slice(typed.length - unquote(quote + piece).length);
  if (quote === "'") return text.replaceAll("'", "'\\''");
  if (quote === '"') return text.replace(/["\\$`]/g, "\\$&").replaceAll("!", '"\\!"');
  return text.replace(/[^\w@%+=:,./\-\P{ASCII}]/gu, "\\$&");
}

export function addCompletion(program: Command, context: Context): void {
  program
    .command("completion")
    .description("print a script that completes commands, options, buckets and keys")
    .addArgument(new Argument("<shell>", "the shell to print it for").choices(Object.keys(SCRIPTS)))
    .addOption(new Option("--line <text>", "suggest how this line goes on").hideHelp())
    .addOption(new Option("--word <text>", "the part of it that bash replaces").hideHelp())
    .addHelpText("after", SETUP)
    .action(async (shell: Shell, { line, word: piece = "" }: CompletionFlags) => {
      const { terminal } = context;
      if (line === undefined) return void terminal.stdout.write(`${SCRIPTS[shell]}\n`);
      const words = shellWords(line + CURSOR).slice(1);
      const typed = words.pop()?.slice(0, -CURSOR.length) ?? "";
      for (const { word, description } of await suggest(program, words, typed, terminal)) {
        const text =
          shell === "bash"
            ? forBash(word, typed, line, piece)
            : [word, description].filter(Boolean).join("\t");
        terminal.stdout.write(`${text}\n`);
      }
    });
}
