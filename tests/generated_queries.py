"""Random queries that pick realizations in every way that SQL has."""

# Each with a number to show, and a column to filter by.
RELATIONS = {
    "games": ("round", "agent_a"),
    "forgets": ("round", "agent"),
    "events": ("round", "agent"),
    "moves": ("payoff", "opponent"),
    "memory_spells": ("first_game", "agent"),
    "perceptions": ("cooperations", "opponent"),
    "wrongly_shunned": ("shunned", "agents"),
    "agent_stats": ("payoff", "agent"),
    "agent_traits": ("memory_size", "agent"),
}
# Each has a realization's id, its mu and its replicate.
SETTINGS = ["realizations"] * 3 + [
    "(SELECT realization_id AS id, * FROM realization_settings)",
    "(SELECT r.id, r.replicate, s.*, NULL AS z FROM realizations r JOIN cell_settings s "
    "USING (cell_id) WHERE tau = 2)",
]
JOINS = ["JOIN"] * 4 + ["LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]


class Queries:
    """Every piece has the columns id, mu and x, so any piece fits into any other."""

    def __init__(self, random, last_id):
        self.random, self.last_id, self.ctes = random, last_id, []

    def pick(self, *choices):
        choice = self.random.choice(choices)
        return choice() if callable(choice) else choice

    def id(self):
        return self.random.randint(0, self.last_id + 1)

    def mu(self):
        return self.pick(0, 0.5, 1)

    def ids(self):
        return self.pick(
            f"SELECT id FROM realizations WHERE mu = {self.mu()}",
            f"SELECT id FROM realizations ORDER BY digest LIMIT {self.id()}",
            f"SELECT nullif(id, {self.id()}) FROM realizations WHERE replicate = 1",
            "SELECT r.id FROM realizations r JOIN cells c ON c.id = cell_id WHERE tau = 2",
            f"SELECT realization_id FROM forgets WHERE realization_id > {self.id()}",
            f"VALUES ({self.id()}), ({self.id()})",
            f"FROM range({self.id()})",
        )

    def about_id(self, column):
        return self.pick(
            f"{column} = {self.id()}",
            f"{self.id()} {self.pick('<', '<=', '>', '>=', '<>')} {column}",
            f"{column} {self.pick('', 'NOT')} BETWEEN {self.id()} AND {self.id()}",
            f"{column} {self.pick('', '', 'NOT')} IN ({self.id()}, {self.id()}, {self.id()})",
            f"{column} IN [{self.id()}, {self.id()}]",
            f"{column} {self.pick('', '', 'NOT')} IN ({self.ids()})",
            f"{column} = (SELECT max(id) FROM realizations WHERE mu = {self.mu()})",
            f"{column} % 3 = 1",
            f"{column} < 4.5",
            f"{column} IS NULL",
            f"coalesce({column}, 3) = 3",
            f"{self.pick('', 'NOT')} EXISTS (FROM realizations q "
            f"WHERE q.id = {column} AND q.mu = {self.mu()})",
        )

    def test(self, ids, others, depth=2):
        def two(word):
            return (
                f"({self.test(ids, others, depth - 1)} {word} {self.test(ids, others, depth - 1)})"
            )

        simple = [lambda: self.about_id(self.pick(*ids))] * 2 + [lambda: self.pick(*others)]
        compound = [lambda: two("AND"), lambda: two("OR"), lambda: f"NOT {two('OR')}"]
        return self.pick(*simple, *simple, *(compound if depth else []))

    def where(self, ids, others):
        return self.pick("", *[lambda: f" WHERE {self.test(ids, others)}"] * 2)

    def about(self, alias):
        return [f"{alias}.mu = {self.mu()}", f"{alias}.mu IS NULL", f"{alias}.x % 2 = 0"]

    def stored(self):
        name = self.pick(*RELATIONS)
        shown, other = RELATIONS[name]
        few = f"v.{other} = 2" if name != "wrongly_shunned" else "true"
        others = [f"r.mu = {self.mu()}", "r.mu IS NULL", "r.replicate > 1", f"v.{shown} > 20"]
        ids = ["v.realization_id", "r.id"]
        on = self.pick("true", "true", lambda: self.test(ids, others, 0))
        return self.pick(
            f"SELECT {self.pick(*ids)} AS id, r.mu, v.{shown}::INTEGER AS x FROM {name} v "
            f"{self.pick(*JOINS)} {self.pick(*SETTINGS)} r ON r.id = v.realization_id AND {few} "
            f"AND ({on if 'SELECT' not in on and 'FROM' not in on else 'true'})"
            f"{self.where(ids, others)}",
            f"SELECT realization_id AS id, 0.5 AS mu, {shown}::INTEGER AS x FROM {name} v "
            f"WHERE {few} AND {self.test(ids[:1], others[-1:])}",
            f"SELECT r.id, r.mu, (SELECT count(*) FROM {name} v WHERE v.realization_id "
            f"{self.pick('=', '=', '<')} r.id) AS x FROM realizations r"
            f"{self.where(ids[1:], others[:-1])}",
            f"SELECT realization_id AS id, r.mu, v.{shown}::INTEGER AS x FROM {name} v "
            f"{self.pick(*JOINS)} realization_settings r USING (realization_id) "
            f"WHERE {few} AND {self.test(['realization_id'], others)}",
            f"SELECT r.id, r.mu, v.agent AS x FROM realizations r, perceptions_at(r.id, 40) v"
            f"{self.where(ids, others[:-1])}",
        )

    def named(self, depth):
        """A subquery, or a CTE, which may be used again or hide one of the store's names."""
        if self.ctes and self.random.random() < 0.2:
            return self.pick(*self.ctes)[0]
        piece = self.piece(depth - 1)
        if self.random.random() < 0.6:
            return f"({piece})"
        hiding = {"second_chances", "timeline", "refusals", "experiments"}
        name = self.pick(f"c{len(self.ctes)}", *sorted(hiding - dict(self.ctes).keys())[:1])
        self.ctes.append((name, piece))
        return name

    def piece(self, depth):
        if not depth:
            return self.stored()

        def over(columns, tail=""):
            where = self.where(["a.id"], self.about("a"))
            return lambda: f"SELECT {columns} FROM {self.named(depth)} a{where} {tail}"

        def joined():
            kind = self.pick(*JOINS, "SEMI JOIN", "ANTI JOIN")
            both = "SEMI" not in kind and "ANTI" not in kind
            on = self.pick("USING (id)", "ON a.id = b.id", "ON a.id = b.id + 1", "ON a.mu = b.mu")
            ids, others = ["a.id", *["b.id"] * both], self.about("a") + self.about("b") * both
            few = f"(SELECT id, mu, max(x) AS x FROM {self.named(depth)} GROUP BY ALL)"
            return (
                f"SELECT {self.pick(*ids)} AS id, a.mu, {'b' if both else 'a'}.x "
                f"FROM {self.named(depth)} a {kind} {few} b {on}{self.where(ids, others)}"
            )

        def combined():
            word = self.pick("UNION", "UNION ALL", "EXCEPT", "INTERSECT", "UNION ALL BY NAME")
            tail = self.pick("", "", "ORDER BY ALL LIMIT 9")
            return f"({self.piece(depth - 1)}) {word} ({self.piece(depth - 1)}) {tail}"

        partition = self.pick("", "PARTITION BY id", "PARTITION BY mu", "PARTITION BY id, x")
        return self.pick(
            *[over("*")] * 3,
            *[joined] * 3,
            combined,
            over("id, mu, count(*) AS x", self.pick("GROUP BY ALL", "GROUP BY ROLLUP (mu, id)")),
            over("max(id) AS id, mu, sum(x) AS x", "GROUP BY mu"),
            over("x % 9 AS id, mu, id AS x"),
            over(f"id, mu, count(*) OVER ({partition}) AS x"),
            over("*", f"QUALIFY rank() OVER ({partition} ORDER BY x) < 3"),
            over("*", "ORDER BY ALL LIMIT 7"),
            over("DISTINCT ON (mu) *", "ORDER BY mu, id, x"),
        )

    def unseen(self):
        """A number from a whole table that the query does not name in a FROM clause."""
        name = self.pick(*RELATIONS)
        shown = RELATIONS[name][0]
        return self.pick(
            f"SELECT sum(count) FROM histogram_values({name}, realization_id)",
            f"SELECT sum({shown}) FROM query_table('{name}')",
            f"SELECT sum({shown}) FROM query('FROM {name[:2]}' || '{name[2:]}')",
            f"SELECT sum({shown}) FROM for_realizations('{name}', [{self.id()}, {self.id()}])",
            f"SELECT sum({shown}) FROM main.{name}",
            f"SELECT max(count) FROM (SUMMARIZE {name})",
        )

    def query(self):
        self.ctes = []
        body = f"FROM {self.named(self.pick(1, 2, 2, 3))} a{self.where(['a.id'], self.about('a'))}"
        # Headings without an alias are made from the query's own text.
        shown = self.pick(
            *["*"] * 4, lambda: f"*, ({self.unseen()})", lambda: f"NULL, {self.about_id('a.id')}, *"
        )
        ctes = ", ".join(f"{name} AS ({piece})" for name, piece in self.ctes)
        return f"WITH {ctes} " * bool(ctes) + f"SELECT {shown} {body}"
