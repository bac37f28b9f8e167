#include <stdbool.h>
#include <stdio.h>

enum { DRIVE_EID = 8 };

static int failures;

static bool
check(const char *name, bool holds)
{
	printf("%s - %s\n", holds ? "ok" : "not ok", name);
	failures += !holds;
	return holds;
}
