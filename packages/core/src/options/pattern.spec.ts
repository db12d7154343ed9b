import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { Pattern } from './pattern.js';

it('matches as a regular expression would in which only the stars are special', () => {
  const text = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
  fc.assert(
    fc.property(text('a', 'b', '.', '*'), text('a', 'b', '.'), (pattern, name) => {
      const expected = new RegExp(`^${pattern.replaceAll('.', '\\.').replaceAll('*', '.*')}$`).test(name);
      expect(new Pattern(pattern).matches(name)).toBe(expected);
    }),
    { numRuns: 5000 },
  );
});
