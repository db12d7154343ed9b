import { afterEach, expect, it } from '@jest/globals';
import { Injectable, SetMetadata } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { aspectDecorator, Timeout, type Aspect, type JoinPoint, type WeaveRule } from 'nestjs-timebox';
import { closeApps, startApp } from '../support/app.js';
import { loadExample } from '../support/doc-example.js';
import { Deny, DenyAspect, outcomeOf } from './deny.js';

afterEach(closeApps);

const Roles = Reflector.createDecorator<string[]>();
const PUBLIC = Symbol('public');

/** A wrapper that copies no metadata. */
const Careless = (): MethodDecorator => (_target, _key, descriptor: PropertyDescriptor) => {
  const original = descriptor.value;
  descriptor.value = function (this: unknown) {
    return original.call(this);
  };
};

function classes() {
  @Injectable()
  class Reports {
    @Roles(['admin'])
    async marked() {}

    @Careless()
    @Timeout('1s')
    @Roles(['auditor'])
    async wrapped() {}

    async plain() {}
  }
  @Injectable()
  @Roles(['staff'])
  class Orders {
    async ofClass() {}

    @SetMetadata(PUBLIC, true)
    async open() {}

    @SetMetadata(PUBLIC, false)
    async closed() {}
  }
  return [Reports, Orders];
}

const methodsOf = (type: any) => Object.getOwnPropertyNames(type.prototype).slice(1);

it.each<[Omit<WeaveRule, 'use'>, string[]]>([
  [{ marked: Roles }, ['marked', 'wrapped', 'ofClass', 'open', 'closed']],
  [{ marked: Roles, unmarked: PUBLIC }, ['marked', 'wrapped', 'ofClass', 'closed']],
  [{ marked: [PUBLIC, 'other'] }, ['open']],
  [{ classes: 'Reports', marked: Roles.KEY, except: 'marked' }, ['wrapped']],
  [{ classes: '*s', unmarked: Roles }, ['plain']],
])('selects by metadata: rule %#', async (rule, expected) => {
  const providers = classes();
  const { app } = await startApp({
    providers: [...providers, DenyAspect],
    timebox: { weave: [{ ...rule, use: [Deny()] }] },
  });
  const denied: string[] = [];
  for (const type of providers) {
    for (const name of methodsOf(type))
      if ((await outcomeOf(() => app.get<any>(type)[name]())) === 'denied') denied.push(name);
  }
  expect(denied).toEqual(expected);
});

it.each([
  [{ marked: Roles(['admin']) }, /marked must be a key of metadata/],
  [{ marked: undefined }, /classes must be/],
  [{ unmarked: Roles }, /classes must be/],
  [{ marked: 'nobody has this' }, /matches no method/],
])('stops the boot for a wrong rule: %#', async (rule, message) => {
  const weave = [{ ...rule, use: [Deny()] }] as never;
  await expect(startApp({ providers: [...classes(), DenyAspect], timebox: { weave } })).rejects.toThrow(
    message,
  );
});

it("gives an aspect the function that has the method's metadata", async () => {
  @Injectable()
  class ReadAspect implements Aspect {
    constructor(private readonly reflector: Reflector) {}
    around({ method }: JoinPoint) {
      return this.reflector.get(Roles, method);
    }
  }
  const [Reports] = classes();
  const weave = [{ classes: Reports, use: [aspectDecorator(ReadAspect)()] }];
  const reports = (await startApp({ providers: [Reports, ReadAspect], timebox: { weave } })).app.get<any>(
    Reports,
  );
  expect([await reports.marked(), await reports.wrapped(), await reports.plain()]).toEqual([
    ['admin'],
    ['auditor'],
    undefined,
  ]);
});

it('selects an override that calls a marked method through super', async () => {
  class Base {
    @Roles(['admin'])
    remove() {}
  }
  @Injectable()
  class Heir extends Base {
    override remove() {
      return super.remove();
    }
  }
  const { app } = await startApp({
    providers: [Heir, DenyAspect],
    timebox: { weave: [{ marked: Roles, use: [Deny()] }] },
  });
  expect(await outcomeOf(() => app.get(Heir).remove())).toBe('denied');
});

const PAGE = new URL('../../docs/aspects.md', import.meta.url);

it("checks roles as the manual's recipe says", async () => {
  const { Roles, RolesAspect, checkRoles, currentUser } = await loadExample(PAGE, 'class RolesAspect');
  @Injectable()
  @Roles(['staff'])
  class Orders {
    async list() {}

    @Roles(['admin'])
    async refund() {}
  }
  const orders = (
    await startApp({ providers: [Orders, RolesAspect], timebox: { weave: [checkRoles] } })
  ).app.get(Orders);
  const as = (role: string) =>
    currentUser.run({ roles: [role] }, () =>
      Promise.all([outcomeOf(() => orders.list()), outcomeOf(() => orders.refund())]),
    );
  expect([await as('staff'), await as('admin')]).toEqual([
    [undefined, 'denied'],
    ['denied', undefined],
  ]);
});
