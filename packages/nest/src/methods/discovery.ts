import type { ModulesContainer } from '@nestjs/core';
import { LINK, unlinkWoven, wovenLinkOf, type Link } from '../application/link.js';
import { coverageOf } from './callables.js';
import { classOf, declarationsOf, declarationsOn, type ProviderWrapper } from './declarations.js';
import { warnIfMinified } from './minified.js';
import { wrapMethodsOfHeir } from './wrap.js';

/**
 * Assembles the pipeline of every decorated method in the application, so that wrong settings and missing aspects
 * stop the boot and counters exist at zero. It also links the instances that Nest did not construct: those of
 * factory and value providers.
 */
export function discoverMethods(modules: ModulesContainer, link: Link): void {
  for (const { providers, controllers, injectables, middlewares } of modules.values()) {
    for (const all of [providers, controllers, injectables, middlewares])
      for (const wrapper of all.values()) discover(wrapper, link);
  }
}

function discover(wrapper: ProviderWrapper, link: Link): void {
  const { application } = link;
  // A provider that is made for each request has a bare object with the right prototype here.
  const instance: unknown = wrapper.instance;
  if (typeof instance !== 'object' || instance === null) return;
  // A value may have served an application that has closed since.
  if (wovenLinkOf(instance)?.application.runtime.closing) unlinkWoven(instance);
  const woven = wovenLinkOf(instance);
  const weave = woven?.application === application ? woven.weave : undefined;
  const type = classOf(instance) ?? Object;
  const methods = declarationsOf(instance);
  if (methods.some(({ levels }) => levels.some((level) => !level.woven))) {
    Reflect.set(instance, LINK, link);
    wrapMethodsOfHeir(type);
    warnIfMinified(application.runtime, type);
  }
  for (const declaration of [...methods, ...declarationsOn(type)]) {
    const coverage = coverageOf(application, declaration, type, weave);
    for (const use of coverage?.aspects ?? []) application.aspects.find(use, coverage?.operation.name ?? '');
  }
}
