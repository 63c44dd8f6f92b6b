// SPDX-License-Identifier: MIT
/*
 * syncobj graph
 *
 * A waiter holds up the objects that it holds. It also holds up those that a
 * keeper among its ancestors holds, a link that the kernel cannot see.
 */
#include <stdlib.h>
#include <string.h>

#include "base/proc.h"
#include "base/text.h"
#include "commands.h"
#include "view/describe.h"

#define HOLDERS_SHOWN	     4
#define ARGUMENT_BYTES_SHOWN 100

struct node {
	const struct object *obj;
	struct link *links; /* of its waiters, in their order */
	size_t nr_links;
	bool held_up;
	bool printed;
};

struct hold {
	const struct syncobj_party *holder;
	struct node *node;
};

/* @hold cannot end while @waiter waits. */
struct link {
	const struct syncobj_party *waiter;
	const struct hold *hold;
};

/* Of the objects that have waiters. */
struct graph {
	struct node *nodes;
	size_t nr_nodes;
	struct hold *holds; /* by thread; one for each thread and object */
	size_t nr_holds;
};

/* A line of the tree, and the way from it to the root. */
struct branch {
	const struct branch *parent;
	const struct node *node; /* NULL on a waiter's line */
	bool last;
};

static int compare_holds(const void *left, const void *right)
{
	const struct hold *a = left, *b = right;

	if (a->holder->tid != b->holder->tid)
		return a->holder->tid < b->holder->tid ? -1 : 1;
	return (a->node > b->node) - (a->node < b->node);
}

static void index_holds(struct graph *graph)
{
	size_t count = 0;

	for (size_t i = 0; i < graph->nr_nodes; i++)
		count += graph->nodes[i].obj->nr_holders;
	graph->holds = resize(NULL, count, sizeof(*graph->holds));
	count = 0;
	for (struct node *node = graph->nodes; node < graph->nodes + graph->nr_nodes; node++) {
		for (size_t i = 0; i < node->obj->nr_holders; i++)
			graph->holds[count++] = (struct hold){ &node->obj->holders[i], node };
	}
	qsort(graph->holds, count, sizeof(*graph->holds), compare_holds);
	for (size_t i = 0; i < count; i++) {
		if (!i || compare_holds(&graph->holds[graph->nr_holds - 1], &graph->holds[i]))
			graph->holds[graph->nr_holds++] = graph->holds[i];
	}
}

static size_t first_hold(const struct graph *graph, uint32_t tid)
{
	size_t low = 0, high = graph->nr_holds;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (graph->holds[middle].holder->tid < tid)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static void link_holds_of(const struct graph *graph, uint32_t tid, struct node *node,
			  const struct syncobj_party *waiter)
{
	for (size_t i = first_hold(graph, tid); i < graph->nr_holds; i++) {
		const struct hold *hold = &graph->holds[i];

		if (hold->holder->tid != tid)
			break;
		if (tid != waiter->tid && !is_keeper_name(hold->holder->comm))
			continue;
		node->links = resize(node->links, node->nr_links + 1, sizeof(*node->links));
		node->links[node->nr_links++] = (struct link){ waiter, hold };
		hold->node->held_up = true;
	}
}

static void link_waiter(const struct graph *graph, struct node *node,
			const struct syncobj_party *waiter)
{
	pid_t pid = (pid_t)waiter->pid;

	if (!waiter->tid)
		return;
	link_holds_of(graph, waiter->tid, node, waiter);
	for (int i = 0; i < MAX_ANCESTORS; i++) {
		pid = parent_of(pid);
		if (!pid)
			return;
		link_holds_of(graph, pid, node, waiter);
	}
}

static void build_graph(struct graph *graph, const struct snapshot *snapshot)
{
	*graph = (struct graph){ .nodes = resize(NULL, snapshot->count, sizeof(*graph->nodes)) };
	for_each_object(obj, snapshot) {
		if (obj->nr_waiters)
			graph->nodes[graph->nr_nodes++] = (struct node){ .obj = obj };
	}
	index_holds(graph);
	for (struct node *node = graph->nodes; node < graph->nodes + graph->nr_nodes; node++) {
		for (size_t i = 0; i < node->obj->nr_waiters; i++)
			link_waiter(graph, node, &node->obj->waiters[i]);
	}
}

static void free_graph(struct graph *graph)
{
	for (size_t i = 0; i < graph->nr_nodes; i++)
		free(graph->nodes[i].links);
	free(graph->nodes);
	free(graph->holds);
}

static void put_indent(const struct branch *branch, bool own_line)
{
	static const char *const art[2][2][2] = {
		{ { "|  ", "   " }, { "|- ", "`- " } },
		{ { "\u2502  ", "   " }, { "\u251c\u2500 ", "\u2514\u2500 " } },
	};

	if (!branch->parent)
		return;
	put_indent(branch->parent, false);
	fputs(art[locale_is_utf8()][own_line][branch->last], stdout);
}

static bool leads_to(const struct branch *branch, const struct node *node)
{
	while (branch && branch->node != node)
		branch = branch->parent;
	return branch;
}

static void put_heading(const struct object *obj)
{
	printf("%s ", kind_name(obj->info.kind));
	put_name(stdout, obj);
	put_name_mark(stdout, obj);
	fputs(": ", stdout);
	put_state(stdout, obj);
	if (obj->state.holders) {
		fputs(", held by ", stdout);
		put_threads(stdout, obj->holders, obj->nr_holders, obj->state.holders,
			    HOLDERS_SHOWN);
	}
}

/* Those that the heading names, beside the line that leads down to the first waiter. */
static void put_holders(const struct object *obj, const struct branch *heading)
{
	const struct branch line = { heading, NULL, false };
	size_t shown = 0;

	for (size_t i = 0; i < obj->nr_holders && shown < HOLDERS_SHOWN; i++) {
		struct program program;

		if (i && is_same_party(&obj->holders[i], &obj->holders[i - 1]))
			continue;
		shown++;
		if (!find_program(&obj->holders[i], &program))
			continue;
		put_indent(&line, false);
		put_program(stdout, &program, ARGUMENT_BYTES_SHOWN, put_text);
		putchar('\n');
	}
}

static void put_waiter(const struct syncobj_party *waiter)
{
	struct program program;

	put_thread(stdout, waiter);
	fputs(" has waited ", stdout);
	put_duration(stdout, waiter->waited_ns);
	fputs(" for ", stdout);
	put_role(stdout, waiter);
	if (find_program(waiter, &program) && program.length) {
		fputs(": ", stdout);
		put_arguments(stdout, &program, ARGUMENT_BYTES_SHOWN, put_text);
	}
	putchar('\n');
}

static void put_tree(struct node *node, const struct branch *parent, bool last)
{
	const struct branch branch = { parent, node, last };
	const struct object *obj = node->obj;
	size_t next = 0;

	put_indent(&branch, true);
	put_heading(obj);
	if (node->printed) {
		puts(leads_to(parent, node) ? " (cycle)" : " (see above)");
		return;
	}
	putchar('\n');
	node->printed = true;
	put_holders(obj, &branch);
	for (size_t i = 0; i < obj->nr_waiters; i++) {
		const struct branch line = { &branch, NULL, i + 1 == obj->nr_waiters };
		size_t end = next;

		put_indent(&line, true);
		put_waiter(&obj->waiters[i]);
		while (end < node->nr_links && node->links[end].waiter == &obj->waiters[i])
			end++;
		for (; next < end; next++)
			put_tree(node->links[next].hold->node, &line, next + 1 == end);
	}
}

/* The causes come first. What they do not lead to is in a cycle, or behind one. */
static void put_forest(const struct graph *graph)
{
	if (!graph->nr_nodes)
		puts(sees_everything() ? "Nobody is waiting." :
					 "Nobody is waiting for an object that you may read.");
	for (size_t i = 0; i < graph->nr_nodes; i++) {
		if (!graph->nodes[i].held_up)
			put_tree(&graph->nodes[i], NULL, true);
	}
	for (size_t i = 0; i < graph->nr_nodes; i++) {
		if (!graph->nodes[i].printed)
			put_tree(&graph->nodes[i], NULL, true);
	}
}

/* Threads of other PID namespaces cannot be told apart, so each gets a node of its own. */
static void put_dot_party(const struct object *obj, const struct syncobj_party *party)
{
	struct program program;
	char id[48];

	if (party->tid)
		snprintf(id, sizeof(id), "t%u", party->tid);
	else
		snprintf(id, sizeof(id), "u%llu_%td", obj->info.id, party - obj->holders);
	printf("\t%s [label=\"", id);
	put_dot_text(stdout, party->comm);
	put_thread_id(stdout, party);
	if (find_program(party, &program)) {
		fputs("\\n", stdout);
		put_program(stdout, &program, ARGUMENT_BYTES_SHOWN, put_dot_text);
	}
	puts("\"];");
	if (party->flags & SYNCOBJ_PARTY_WAITING) {
		printf("\t%s -> o%llu [label=\"waited ", id, obj->info.id);
		put_duration(stdout, party->waited_ns);
		fputs(" for ", stdout);
	} else {
		printf("\to%llu -> %s [label=\"holds ", obj->info.id, id);
	}
	put_role(stdout, party);
	puts("\"];");
}

static void put_dot_node(const struct node *node)
{
	const struct object *obj = node->obj;

	printf("\to%llu [shape=box, label=\"%s ", obj->info.id, kind_name(obj->info.kind));
	put_dot_text(stdout, obj->info.name);
	put_name_mark(stdout, obj);
	fputs("\\n", stdout);
	put_state(stdout, obj);
	puts("\"];");
	for (size_t i = 0; i < obj->nr_holders + obj->nr_waiters; i++)
		put_dot_party(obj, &obj->holders[i]);
	for (size_t i = 0; i < node->nr_links; i++) {
		uint32_t holder = node->links[i].hold->holder->tid;
		uint32_t waiter = node->links[i].waiter->tid;

		if (holder != waiter)
			printf("\tt%u -> t%u [style=dashed, label=\"runs\"];\n", holder, waiter);
	}
}

static int graph(const struct args *args)
{
	struct snapshot snapshot;
	struct graph graph;

	take_snapshot(&snapshot);
	build_graph(&graph, &snapshot);
	if (args->given[OPT_DOT]) {
		puts("digraph syncobj {");
		for (size_t i = 0; i < graph.nr_nodes; i++)
			put_dot_node(&graph.nodes[i]);
		puts("}");
	} else {
		put_forest(&graph);
	}
	if (!sees_everything())
		printf("%s" PARTIAL_VIEW "\n", args->given[OPT_DOT] ? "// " : "");
	free_graph(&graph);
	free_snapshot(&snapshot);
	return STATUS_OK;
}

const struct command graph_command = {
	.name = "graph",
	.summary = "show who waits for whom",
	.synopsis = "[--dot]",
	.description = "Show each object that has waiters. Under it are its waiters, and under\n"
		       "each of them the objects that it holds up. The causes are at the margin.\n",
	.example = "syncobj graph --dot | dot -Tsvg >waits.svg",
	.options = { { OPT_DOT, "print Graphviz DOT" } },
	.run = graph,
};
