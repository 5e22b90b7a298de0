// Statements for `SET_UP`. A database's default privileges apply to whatever is made in it, and may
// open it to a role that serves the public. So what the store makes gets only the grants it should have.

const GRANTEE = "CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END";
const GRANT_OPTION = "CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END";

/** With the built-in privileges, which an object has while it has none of its own. */
const TABLE_GRANTS = "pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))";
const PROCEDURE_GRANTS = "pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))";

const executeEach = (commands: string) =>
  `FOR command IN ${commands} LOOP EXECUTE command; END LOOP;`;

/** Leaves tables, and their sequences, to their owner alone. */
export function closeTables(tables: readonly string[]): string {
  const ids = `'{${tables.join(",")}}'::regclass[]`;
  return executeEach(`
    SELECT DISTINCT format('REVOKE ALL ON %s FROM %s', oid::regclass, ${GRANTEE}) FROM ${TABLE_GRANTS}
    WHERE grantee <> relowner AND (
      oid = ANY (${ids})
      OR relkind = 'S' AND oid IN (SELECT objid FROM pg_depend WHERE refobjid = ANY (${ids}))
    )`);
}

export const grantTablesLike = (model: string, tables: readonly string[]): string =>
  closeTables(tables) +
  executeEach(`
    SELECT format('GRANT %s ON ${tables.join(", ")} TO %s %s', privilege_type, ${GRANTEE}, ${GRANT_OPTION})
    FROM ${TABLE_GRANTS} WHERE oid = '${model}'::regclass`);

/** `model` is a query for the id of a procedure. */
export const grantProceduresLike = (model: string, procedures: readonly string[]): string =>
  executeEach(`
    SELECT format('REVOKE ALL ON PROCEDURE %s FROM %s', oid::regproc, ${GRANTEE})
    FROM ${PROCEDURE_GRANTS}
    WHERE grantee <> proowner AND oid = ANY ('{${procedures.join(",")}}'::regproc[])`) +
  executeEach(`
    SELECT format('GRANT EXECUTE ON PROCEDURE ${procedures.join(", ")} TO %s %s', ${GRANTEE}, ${GRANT_OPTION})
    FROM ${PROCEDURE_GRANTS} WHERE oid = (${model})`);
