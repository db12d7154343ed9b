/** What a statement does to a transaction. */
export type Control =
  | { readonly verb: 'set transaction' | 'begin' | 'commit' | 'rollback' }
  | { readonly verb: 'savepoint' | 'release' | 'rollback to'; readonly name: string };

/** Spaces, and the comments that tracers put in. */
const PADDING = /^(?:\s+|\/\*.*?\*\/|--[^\n]*)+/s;
const FIRST_WORD = /^(?:set|begin|start|commit|end|rollback|abort|savepoint|release)\b/i;

const FORMS: [RegExp, Control['verb']][] = [
  [/^set\s+transaction\b/, 'set transaction'],
  [/^savepoint\s+(\S+)/, 'savepoint'],
  [/^release\s+(?:savepoint\s+)?(\S+)/, 'release'],
  [/^rollback\s+(?:(?:work|transaction)\s+)?to\s+(?:savepoint\s+)?(\S+)/, 'rollback to'],
  [/^(?:rollback|abort)\b/, 'rollback'],
  [/^(?:commit|end)\b/, 'commit'],
  // MariaDB's BEGIN NOT ATOMIC opens a block of statements.
  [/^(?:begin\b(?!\s+not\b)|start\s+transaction\b)/, 'begin'],
];

const ON_ROWS = /^[(\s]*(?:select|with|values|insert|update|delete)\b/i;
const ON_THE_SESSION = /advisory_lock|get_lock|set_config|:=|into\s+@|;\s*\S/i;

/** Whether the statement may leave a lock or a setting on its connection. In doubt, it may. */
export function mayLeaveState(text: string | undefined): boolean {
  return text === undefined || !ON_ROWS.test(text.replace(PADDING, '')) || ON_THE_SESSION.test(text);
}

/** Undefined for any other statement, and for a text with several. */
export function controlOf(text: string | undefined): Control | undefined {
  const start = text?.replace(PADDING, '') ?? '';
  if (!FIRST_WORD.test(start)) return undefined;
  const [first, ...rest] = start.toLowerCase().split(';');
  if (rest.some((part) => part.replace(PADDING, '') !== '')) return undefined;
  for (const [form, verb] of FORMS) {
    const match = form.exec(first);
    if (match) return { verb, name: match[1]?.replace(/["`]/g, '') };
  }
  return undefined;
}
