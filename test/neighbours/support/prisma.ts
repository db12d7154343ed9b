import { PrismaPg } from '@prisma/adapter-pg';
import { PrismaClient } from '../generated/prisma/client.js';

/** Makes the tables of prisma/schema.prisma in an empty database, and gives a client for them. */
export async function openPrisma(url: string, pool: { max?: number } = {}) {
  const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: url, ...pool }) });
  await prisma.$executeRaw`CREATE TABLE "User" (id int PRIMARY KEY, email text NOT NULL UNIQUE)`;
  await prisma.$executeRaw`
    CREATE TABLE "Post" (id int PRIMARY KEY, title text NOT NULL, "authorId" int NOT NULL REFERENCES "User")`;
  return prisma;
}
