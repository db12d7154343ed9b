import {
  fields,
  isRecord,
  nonEmptyText,
  Pattern,
  quote,
  refuse,
  TimeboxConfigError,
  type Operation,
  type Parser,
} from '../../../core/src/index.js';
import { addAbove, TAG, type Declared, type DecoratorTag } from './declared.js';

/** A key of metadata, or a decorator that has one. */
type MetadataMark = string | symbol | { readonly KEY: string };

/** Applies decorators to providers that nobody annotated. In a name, `*` stands for any text. */
export interface WeaveRule {
  /** Providers and controllers: by the name of their class or token, or by a class that they are instances of. It may be left out beside `marked`. */
  classes?:
    | string
    | (abstract new (...args: never[]) => unknown)
    | readonly (string | (abstract new (...args: never[]) => unknown))[];
  /** Their methods, by name. Default: all. */
  methods?: string | readonly string[];
  /** The methods to leave out, as `method` or `Class.method`. Default: none. */
  except?: string | readonly string[];
  /**
   * Only the methods that have this metadata, on themselves or on their class: a key of `SetMetadata`, or a decorator
   * from `Reflector.createDecorator`. Of a list, one is enough. The value `false` counts as none. Default: all.
   */
  marked?: MetadataMark | readonly MetadataMark[];
  /** Leaves out the methods that `marked` would select for this value. Default: none. */
  unmarked?: MetadataMark | readonly MetadataMark[];
  /** This package's decorators and those of aspects, as they would stand on the class from the top down. */
  use: readonly ((...args: never[]) => unknown)[];
}

type AnyClass = abstract new (...args: never[]) => unknown;

/** A rule, checked. */
export interface Rule {
  readonly index: number;
  /** Where it stands and what it selects, for messages. */
  readonly description: string;
  readonly classes: readonly (Pattern | AnyClass)[];
  readonly methods: readonly Pattern[] | undefined;
  /** It has `marked` and no `classes`. */
  readonly isByMarkAlone: boolean;
  readonly declared: Declared;
  /** Of its decorators. */
  readonly names: readonly string[];
  /** By names alone. */
  selects(className: string, methodName: string): boolean;
  /** By a method's metadata, which `read` gives for a key. */
  admits(read: (key: unknown) => unknown): boolean;
  /** For a provider whose methods cannot be seen. */
  maySelect(className: string): boolean;
}

/** The rules that reach some providers, which all go by one name. */
export interface Weave {
  readonly className: string;
  readonly rules: readonly Rule[];
  /** By method. A factory may make a new object or class for each request, and they all need just one. */
  readonly operations: Map<string, Operation>;
}

function oneOrMore<T>(parse: Parser<T>): Parser<T[]> {
  return (value, place) => {
    if (!Array.isArray(value)) return [parse(value, place)];
    if (value.length === 0) refuse(place, value, 'a list that is not empty');
    return Array.from(value, (item, index) => parse(item, `${place}[${index}]`));
  };
}

const pattern: Parser<Pattern> = (value, place) => new Pattern(nonEmptyText(value, place));

const classOrName: Parser<Pattern | AnyClass> = (value, place) => {
  if (typeof value === 'function' && isRecord(value.prototype)) return value as AnyClass;
  return typeof value === 'string'
    ? pattern(value, place)
    : refuse(place, value, "a class, or a name such as '*Service'");
};

const metadataKey: Parser<string | symbol> = (value, place) => {
  const key: unknown = typeof value === 'function' ? Reflect.get(value, 'KEY') : value;
  if (typeof key === 'symbol' || (typeof key === 'string' && key !== '')) return key;
  return refuse(
    place,
    value,
    'a key of metadata, or a decorator from Reflector.createDecorator(), not called',
    'For a decorator that calls SetMetadata(key, value), give the key',
  );
};

const ownDecorator: Parser<DecoratorTag> = (value, place) =>
  (typeof value === 'function' && (value as { [TAG]?: DecoratorTag })[TAG]) ||
  refuse(place, value, "a decorator of nestjs-timebox or of aspectDecorator(), called as in Timeout('5s')");

const parseFields = fields<{
  classes: (Pattern | AnyClass)[];
  methods: Pattern[];
  except: Pattern[];
  marked: (string | symbol)[];
  unmarked: (string | symbol)[];
  use: DecoratorTag[];
}>({
  classes: oneOrMore(classOrName),
  methods: oneOrMore(pattern),
  except: (value, place) =>
    Array.isArray(value) && value.length === 0 ? [] : oneOrMore(pattern)(value, place),
  marked: oneOrMore(metadataKey),
  unmarked: oneOrMore(metadataKey),
  use: oneOrMore(ownDecorator),
});

function parseRule(value: unknown, place: string, index: number): Rule {
  const { methods, except = [], marked, unmarked = [], use, ...given } = parseFields(value, place);
  const classes = given.classes ?? (marked && [new Pattern('*')]);
  if (!classes) refuse(`${place}.classes`, classes, "a class, a name such as '*Service', or a list of them");
  if (!use) refuse(`${place}.use`, use, 'a list of decorators');
  const declared: Declared = { layer: {} };
  for (const { name, declare } of use.toReversed()) {
    const said = declare(`${place}.use: ${name}()`);
    if (said.policyName !== undefined && declared.policyName !== undefined)
      throw new TimeboxConfigError(`${place}.use has UsePolicy() twice`);
    addAbove(declared, said);
  }
  const { use: _use, ...selectors } = value as WeaveRule;
  return {
    index,
    description: `${place} (${quote(selectors)})`,
    classes,
    methods,
    isByMarkAlone: given.classes === undefined,
    declared,
    names: use.map(({ name }) => name),
    selects: (className, methodName) =>
      (methods?.some((it) => it.matches(methodName)) ?? true) &&
      !except.some((it) => it.matches(it.text.includes('.') ? `${className}.${methodName}` : methodName)),
    admits(read): boolean {
      const has = (key: unknown): boolean => (read(key) ?? false) !== false;
      return (marked?.some(has) ?? true) && !unmarked.some(has);
    },
    maySelect: (className) =>
      given.classes !== undefined && !except.some((it) => it.matches(`${className}.*`)),
  };
}

export const parseWeave: Parser<Rule[]> = (value, place) =>
  Array.isArray(value)
    ? Array.from(value, (rule, index) => parseRule(rule, `${place}[${index}]`, index))
    : refuse(place, value, 'a list of rules');
