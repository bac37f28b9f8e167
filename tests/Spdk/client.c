/* Uses the namespaces of deploy/config/lab.json through SPDK's initiator, which shares no code with ours. */
#include <spdk/dif.h>
#include <spdk/env.h>
#include <spdk/nvme.h>
#include <spdk/nvme_kv.h>
#include <spdk/nvme_zns.h>

enum { ZONED = 2, KEYS = 3, PROTECTED = 4 };
enum { BLOCKS = 64, DATA = 512, EXTENDED = DATA + 8, START = 1000, TAG = 0x1234, BUFFER = 1 << 18 };
enum { GUARD_ERROR = 0x282, TAG_ERROR = 0x283, NO_KEY = 0x087, KEY_EXISTS = 0x089 };

static struct spdk_nvme_ctrlr *controller;
static struct spdk_nvme_qpair *queue;
static struct spdk_nvme_cpl completion;
static bool is_complete;
static uint8_t *sent, *received;
static int failures;

static void
check(const char *name, bool holds)
{
	printf("%s - %s\n", holds ? "ok" : "not ok", name);
	failures += !holds;
}

static void
done(void *unused, const struct spdk_nvme_cpl *reply)
{
	completion = *reply;
	is_complete = true;
}

/* Waits for the command that was just submitted, and returns its status code type and status code. */
static int
status_of(int submitted)
{
	while (submitted == 0 && !is_complete && spdk_nvme_qpair_process_completions(queue, 0) >= 0) {
	}
	int status = is_complete ? completion.status.sct << 8 | completion.status.sc : -1;
	is_complete = false;
	return status;
}

static int
transfer(struct spdk_nvme_ns *ns, uint8_t *buffer, uint64_t lba, uint32_t flags, uint16_t tag)
{
	return status_of((buffer == sent ? spdk_nvme_ns_cmd_write_with_md : spdk_nvme_ns_cmd_read_with_md)(
				 ns, queue, buffer, NULL, lba, BLOCKS, done, NULL, flags, 0xffff, tag));
}

static void
use_protected_blocks(struct spdk_nvme_ns *ns, enum spdk_dif_type type)
{
	uint32_t checks = SPDK_NVME_IO_FLAGS_PRCHK_GUARD | SPDK_NVME_IO_FLAGS_PRCHK_APPTAG
			  | (type == SPDK_DIF_TYPE3 ? 0 : SPDK_NVME_IO_FLAGS_PRCHK_REFTAG);
	struct spdk_dif_ctx_init_ext_opts options = { .size = sizeof(options), .dif_pi_format = SPDK_DIF_PI_FORMAT_16 };
	struct iovec out = { sent, BLOCKS * EXTENDED }, in = { received, BLOCKS * EXTENDED };
	struct spdk_dif_ctx context;
	struct spdk_dif_error error;

	printf("# protection type %d\n", type);
	check("the namespace has that type", (int)spdk_nvme_ns_get_pi_type(ns) == (int)type
	      && spdk_nvme_ns_get_extended_sector_size(ns) == EXTENDED);
	spdk_dif_ctx_init(&context, EXTENDED, 8, true, false, type, checks, START, 0xffff, TAG, 0, 0, &options);

	check("the drive makes the information of a write with PRACT", transfer(ns, sent, START, SPDK_NVME_IO_FLAGS_PRACT, TAG) == 0);
	check("SPDK verifies it", transfer(ns, received, START, checks, TAG) == 0
	      && spdk_dif_verify(&in, 1, BLOCKS, &context, &error) == 0 && received[DATA + 2] == TAG >> 8);
	check("a read with PRACT strips it", transfer(ns, received, START, SPDK_NVME_IO_FLAGS_PRACT | checks, TAG) == 0
	      && memcmp(sent, received, BLOCKS * DATA) == 0);

	spdk_dif_generate(&out, 1, BLOCKS, &context);
	check("the drive accepts SPDK's information", transfer(ns, sent, START, checks, TAG) == 0);
	check("it reads back whole", transfer(ns, received, START, checks, TAG) == 0 && memcmp(sent, received, out.iov_len) == 0);
	check("a wrong application tag fails a read", transfer(ns, received, START, checks, TAG + 1) == TAG_ERROR);
	sent[40 * EXTENDED] ^= 1;
	check("a flipped bit fails a write", transfer(ns, sent, START, checks, TAG) == GUARD_ERROR);
}

static void
use_keys(struct spdk_nvme_ns *ns)
{
	const char key[] = "sixteen-byte-key";
	const struct spdk_nvme_kv_ns_data *identify = spdk_nvme_kv_ns_get_data(ns);

	printf("# key-value\n");
	check("Identify gives the limits", identify != NULL && identify->kvf[0].kvkml == 16 && identify->kvf[0].kvvml == BUFFER);
	check("store", status_of(spdk_nvme_kv_store(ns, queue, key, 16, sent, BUFFER - 3, done, NULL, 0)) == 0);
	check("a store that must be new is refused", status_of(spdk_nvme_kv_store(ns, queue, key, 16, sent, 1, done, NULL,
			SPDK_NVME_KV_STORE_OPT_DONT_STORE_IF_KEY_EXISTS)) == KEY_EXISTS);
	check("retrieve", status_of(spdk_nvme_kv_retrieve(ns, queue, key, 16, received, BUFFER, done, NULL, 0)) == 0
	      && completion.cdw0 == BUFFER - 3 && memcmp(sent, received, BUFFER - 3) == 0);
	check("list", status_of(spdk_nvme_kv_list(ns, queue, NULL, 0, received, 64, done, NULL)) == 0
	      && memcmp(received, "\1\0\0\0\20\0sixteen-byte-key", 22) == 0);
	check("exist", status_of(spdk_nvme_kv_exist(ns, queue, key, 16, done, NULL)) == 0
	      && status_of(spdk_nvme_kv_exist(ns, queue, key, 15, done, NULL)) == NO_KEY);
	check("delete", status_of(spdk_nvme_kv_delete(ns, queue, key, 16, done, NULL)) == 0
	      && status_of(spdk_nvme_kv_exist(ns, queue, key, 16, done, NULL)) == NO_KEY);
}

static void
use_zones(struct spdk_nvme_ns *ns)
{
	const struct spdk_nvme_zns_zone_report *report = (void *)received;

	printf("# zoned\n");
	check("Identify gives the zones", spdk_nvme_zns_ns_get_num_zones(ns) == 128 && spdk_nvme_zns_ns_get_max_open_zones(ns) == 14);
	status_of(spdk_nvme_zns_zone_append(ns, queue, sent, 1024, 3, done, NULL, 0));
	check("an append returns its block", status_of(spdk_nvme_zns_zone_append(ns, queue, sent, 1024, 2, done, NULL, 0)) == 0
	      && completion.cdw0 == 1027);
	check("the report has the open zone", status_of(spdk_nvme_zns_report_zones(ns, queue, received, 4096, 0,
			SPDK_NVME_ZRA_LIST_ZSIO, true, done, NULL)) == 0
	      && report->nr_zones == 1 && report->descs[0].wp == 1029 && report->descs[0].zcap == 768);
}

int
main(int argc, char **argv)
{
	struct spdk_env_opts environment = { .opts_size = sizeof(environment) };
	struct spdk_nvme_transport_id address = {};

	spdk_env_opts_init(&environment);
	environment.no_huge = environment.no_pci = true;
	environment.mem_size = 256;
	if (argc != 2 || spdk_nvme_transport_id_parse(&address, argv[1]) != 0 || spdk_env_init(&environment) != 0
	    || (controller = spdk_nvme_connect(&address, NULL, 0)) == NULL
	    || (queue = spdk_nvme_ctrlr_alloc_io_qpair(controller, NULL, 0)) == NULL) {
		fprintf(stderr, "cannot connect; usage: client TRANSPORT_ID\n");
		return 2;
	}

	sent = spdk_dma_malloc(BUFFER, 4096, NULL);
	received = spdk_dma_malloc(BUFFER, 4096, NULL);
	for (int i = 0; i < BUFFER; i++) {
		sent[i] = rand();
	}

	use_keys(spdk_nvme_ctrlr_get_ns(controller, KEYS));
	use_zones(spdk_nvme_ctrlr_get_ns(controller, ZONED));
	for (int type = SPDK_DIF_TYPE1; type <= SPDK_DIF_TYPE3; type++) {
		use_protected_blocks(spdk_nvme_ctrlr_get_ns(controller, PROTECTED + type - 1), type);
	}

	spdk_nvme_detach(controller);
	printf("spdk: %d failed\n", failures);
	return failures != 0;
}
