/*
 * Manages a drive that has no host through libnvme-mi, and reads every reply with libnvme's structures.
 *
 *   mi SERIAL IMAGE VPD    The drive is 1 GiB, 37% worn and at 79 °C. IMAGE is revision 2.0. The VPD is saved to VPD.
 */
#include <libnvme-mi.h>
#include <string.h>
#include <syslog.h>

#include "check.h"

enum { SMBUS_PORT = 1, CONTROLLER_POLL = 2, VPD_READ = 5, VPD_SIZE = 256, PIECE = 4096 };
static const __u64 CAPACITY = 1ull << 30;

static nvme_mi_ep_t endpoint;
static nvme_mi_ctrl_t controller;

#define ARGS(type, ...) (&(struct type){ .args_size = sizeof(struct type), __VA_ARGS__ })

/* For the commands that libnvme-mi has no function for. Returns the length of the data, or -1. */
static int
transfer(__u8 opcode, __u32 dword0, __u32 dword1, void *data, size_t size)
{
	struct nvme_mi_mi_req_hdr request = { .opcode = opcode, .cdw0 = dword0, .cdw1 = dword1 };
	struct {
		struct nvme_mi_mi_resp_hdr header;
		__u8 data[PIECE];
	} response;
	if (nvme_mi_mi_xfer(endpoint, &request, 0, &response.header, &size) != 0 || response.header.status != 0) {
		return -1;
	}
	memcpy(data, response.data, size);
	return size;
}

static void
structures(void)
{
	struct nvme_mi_read_nvm_ss_info subsystem;
	check("the subsystem has two ports and NVMe-MI 1.1",
	      !nvme_mi_mi_read_mi_data_subsys(endpoint, &subsystem) && subsystem.nump == 1 && subsystem.mjr == 1 && subsystem.mnr == 1);
	struct nvme_mi_read_port_info port;
	check("port 1 is SMBus, with the VPD at A6h and basic management", !nvme_mi_mi_read_mi_data_port(endpoint, SMBUS_PORT, &port)
	      && port.portt == 2 && port.mmctptus == 250 && port.smb.vpd_addr == 0xA6 && port.smb.mme_addr == 0x3A
	      && port.smb.nvmebm == 1);
	check("there is no port 2", nvme_mi_mi_read_mi_data_port(endpoint, 2, &port) == NVME_MI_RESP_INVALID_PARAM);
	struct nvme_mi_read_ctrl_info about;
	check("controller 0 is on port 0", !nvme_mi_mi_read_mi_data_ctrl(endpoint, 0, &about) && about.portid == 0);

	enum nvme_mi_config_smbus_freq frequency;
	check("the frequency can be set", !nvme_mi_mi_config_set_smbus_freq(endpoint, SMBUS_PORT, NVME_MI_CONFIG_SMBUS_FREQ_400kHz)
	      && !nvme_mi_mi_config_get_smbus_freq(endpoint, SMBUS_PORT, &frequency) && frequency == NVME_MI_CONFIG_SMBUS_FREQ_400kHz);
	__u16 unit, state;
	check("the transmission unit is 64", !nvme_mi_mi_config_get_mctp_mtu(endpoint, SMBUS_PORT, &unit) && unit == 64);
	check("Get State shows an idle slot and no error", !nvme_mi_control(endpoint, nvme_mi_control_opcode_get_state, 0, &state) && state == 0);
}

static void
health(void)
{
	struct nvme_smart_log smart;
	check("SMART shows the heat and the wear", !nvme_mi_admin_get_log_smart(controller, NVME_NSID_ALL, false, &smart)
	      && smart.critical_warning == NVME_SMART_CRIT_TEMPERATURE && smart.percent_used == 37);
	struct nvme_mi_nvm_ss_health_status all;
	check("the subsystem poll agrees", !nvme_mi_mi_subsystem_health_status_poll(endpoint, false, &all)
	      && all.sw == (__u8)~smart.critical_warning && all.ctemp == 79 && all.pdlu == 37 && (all.ccs & NVME_MI_CCS_CCWARN));
	check("Health Status Change clears the flags", !nvme_mi_mi_config_set_health_status_change(endpoint, 0xFFF)
	      && !nvme_mi_mi_subsystem_health_status_poll(endpoint, false, &all) && all.ccs == 0);
	struct nvme_mi_ctrl_health_status one;
	check("the controller poll agrees", transfer(CONTROLLER_POLL, 1u << 31 | 1 << 24, 0, &one, sizeof(one)) == sizeof(one)
	      && (one.csts & NVME_MI_CSTS_RDY) && one.ctemp == 273 + 79 && one.pdlu == 37 && one.spare == smart.avail_spare && one.cwarn == NVME_MI_CWARN_TAUT);
}

static void
vital_product_data(const char *path)
{
	__u8 bytes[2 * VPD_SIZE] = { 0 };
	check("VPD Read", transfer(VPD_READ, 0, VPD_SIZE, bytes, VPD_SIZE) == VPD_SIZE);
	struct nvme_mi_vpd_mr_common *record = (void *)(bytes + 8 * (((struct nvme_mi_vpd_hdr *)bytes)->mrioff % 32));
	check("the NVMe MultiRecord has the capacity and the power", record->type == 0x0B && !memcmp(record->nmra.tnvmcap, &CAPACITY, sizeof(CAPACITY))
	      && record->nmra.i12vapsr > 0 && record->nmra.m12vapsr >= record->nmra.i12vapsr && record->nmra.mtl > 0 && record->nmra.m5vapsr == 0);
	FILE *file = fopen(path, "wb");
	fwrite(bytes, 1, VPD_SIZE, file);
	fclose(file);
}

static void
logs_and_features(void)
{
	static __u8 data[PIECE];
	static const __u8 logs[] = { 0x01, 0x03, 0x06, 0x07, 0x08, 0x0D, 0x81, 0xC0 };
	for (const __u8 *log = logs; log < logs + sizeof(logs); log++) {
		char name[16];
		sprintf(name, "log %02Xh", *log);
		check(name, !nvme_mi_admin_get_log(controller, ARGS(nvme_get_log_args, .lid = *log, .nsid = NVME_NSID_ALL, .log = data, .len = 512, .lsp = *log == 0x0D)));
	}
	struct nvme_telemetry_log header;
	check("telemetry is captured", !nvme_mi_admin_get_log_create_telemetry_host(controller, &header) && header.dalb1 > 0);
	check("and read in two messages", !nvme_mi_admin_get_log_page(controller, 512, ARGS(nvme_get_log_args, .lid = header.lpi, .log = data, .len = 1024))
	      && !memcmp(data, &header, sizeof(header)) && data[512] != 0);
	check("an unknown log gets its NVMe status", (nvme_mi_admin_get_log_simple(controller, 0x7F, 512, data) & 0x7FF) == (0x100 | NVME_SC_INVALID_LOG_PAGE));

	__u32 value;
	check("a feature without data", !nvme_mi_admin_set_features(controller, ARGS(nvme_set_features_args, .fid = NVME_FEAT_FID_TEMP_THRESH, .cdw11 = 360))
	      && !nvme_mi_admin_get_features(controller, ARGS(nvme_get_features_args, .fid = NVME_FEAT_FID_TEMP_THRESH, .result = &value)) && value == 360);
	struct nvme_timestamp set = { .timestamp[5] = 1 }, got = { 0 };
	check("Set Features with data", !nvme_mi_admin_set_features(controller, ARGS(nvme_set_features_args, .fid = NVME_FEAT_FID_TIMESTAMP, .data = &set, .data_len = 8)));
	check("Get Features with data", !nvme_mi_admin_get_features(controller, ARGS(nvme_get_features_args, .fid = NVME_FEAT_FID_TIMESTAMP, .data = &got, .data_len = 8))
	      && got.timestamp[5] == 1);
	check("TCG level 0 discovery", !nvme_mi_admin_security_recv(controller, ARGS(nvme_security_receive_args, .secp = 1, .spsp0 = 1, .data = data, .data_len = 512))
	      && data[7] == 1);
}

static void
firmware(const char *path)
{
	FILE *image = fopen(path, "rb");
	__u8 piece[PIECE];
	int refusals = 0;
	for (__u32 offset = 0, length; (length = fread(piece, 1, sizeof(piece), image)) > 0; offset += length) {
		refusals += nvme_mi_admin_fw_download(controller, ARGS(nvme_fw_download_args, .offset = offset, .data = piece, .data_len = length)) != 0;
	}
	fclose(image);
	struct nvme_id_ctrl identity;
	check("firmware is downloaded and activated", refusals == 0
	      && !nvme_mi_admin_fw_commit(controller, ARGS(nvme_fw_commit_args, .slot = 2, .action = NVME_FW_COMMIT_CA_REPLACE_AND_ACTIVATE_IMMEDIATE))
	      && !nvme_mi_admin_identify_ctrl(controller, &identity) && !memcmp(identity.fr, "2.0 ", 4));
	struct nvme_mi_nvm_ss_health_status all;
	check("the poll reports the activation", !nvme_mi_mi_subsystem_health_status_poll(endpoint, true, &all) && (all.ccs & NVME_MI_CCS_FA));
}

static void
namespaces(void)
{
	check("Format NVM", !nvme_mi_admin_format_nvm(controller, ARGS(nvme_format_nvm_args, .nsid = 1)));
	__u32 id = 0;
	struct nvme_ns_mgmt_host_sw_specified wanted = { .nsze = 4096, .ncap = 4096 };
	struct nvme_id_ns made;
	check("a namespace is deleted and another made", !nvme_mi_admin_ns_mgmt_delete(controller, 1)
	      && !nvme_mi_admin_ns_mgmt_create(controller, NULL, 0, &id, &wanted) && !nvme_mi_admin_identify_allocated_ns(controller, id, &made) && made.nsze == 4096);
	struct nvme_ns_list active;
	check("controller 0 sees it", !nvme_mi_admin_identify_active_ns_list(controller, 0, &active) && active.ns[0] == id);
	struct nvme_sanitize_log_page log;
	check("Sanitize", !nvme_mi_admin_sanitize_nvm(controller, ARGS(nvme_sanitize_nvm_args, .sanact = NVME_SANITIZE_SANACT_START_BLOCK_ERASE))
	      && !nvme_mi_admin_get_log_sanitize(controller, false, &log) && log.scdw10 == NVME_SANITIZE_SANACT_START_BLOCK_ERASE);
}

int
main(int count, char **arguments)
{
	endpoint = nvme_mi_open_mctp(nvme_mi_create_root(stderr, LOG_WARNING), 1, DRIVE_EID);
	if (count != 4 || !check("a scan finds a controller", endpoint && !nvme_mi_scan_ep(endpoint, false) && (controller = nvme_mi_first_ctrl(endpoint)))) {
		return 1;
	}

	struct nvme_id_ctrl identity;
	check("Identify has the serial number, and says that there is an endpoint", !nvme_mi_admin_identify_ctrl(controller, &identity)
	      && !memcmp(identity.sn, arguments[1], strlen(arguments[1])) && (identity.oacs & NVME_CTRL_OACS_NVME_MI)
	      && identity.nvmsr == NVME_CTRL_NVMSR_NVMESD && identity.mec == NVME_CTRL_MEC_SMBUSME);
	structures();
	health();
	vital_product_data(arguments[3]);
	nvme_mi_set_csi(endpoint, 1); /* The rest uses the other command slot. */
	logs_and_features();
	firmware(arguments[2]);
	namespaces();
	return failures != 0;
}
