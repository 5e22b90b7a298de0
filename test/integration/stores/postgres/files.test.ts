import { fileSuite } from "../../../durable/journal/file-suite.js";
import { usePostgres } from "./kit.js";

const { open, execute } = usePostgres();

fileSuite(open, async () => {
  const [{ size }] = await execute(`SELECT sum(pg_total_relation_size(oid)) AS size
    FROM pg_class WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace`);
  return Number(size);
});
